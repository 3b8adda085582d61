package raid

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	"github.com/slabd/slabd/raid/internal/parity"
)

// mending is one run as it should be, worked out from the columns that were read.
type mending struct {
	pool     *Pool
	of       Placement
	run      run
	start    int64 // of the run in the placement
	columns  []column
	stored   [][]byte // by column, as read, or nil
	readErrs []error
	// whole is the data columns end to end, and then the parity columns.
	whole []byte
	// doubtful marks the rows that hold a lost piece, or that nothing verifies.
	doubtful []bool
	room     []*[]byte
}

func (p *Pool) mendRun(m *mending, contents Contents, scrub bool, use func(*mending) error) error {
	defer func() {
		for _, b := range m.room {
			scratch.Put(b)
		}
	}()
	m.columns = m.run.group.columns()
	m.whole = m.take(len(m.columns))
	m.doubtful = make([]bool, m.run.rows.Len())
	m.read(scrub)
	if err := m.decode(); err != nil {
		return err
	}
	if err := m.verify(contents); err != nil {
		return err
	}
	if err := parity.Encode(slices.Collect(slices.Chunk(m.whole, int(m.run.columnBytes()))), m.run.data); err != nil {
		return err
	}
	return cmp.Or(p.Halted(), use(m))
}

func (m *mending) take(columns int) []byte {
	b := getScratch(columns * int(m.run.columnBytes()))
	m.room = append(m.room, b)
	return *b
}

// column is the bytes that a column should have.
func (m *mending) column(i int) []byte {
	return m.whole[int64(i)*m.run.columnBytes():][:m.run.columnBytes()]
}

// read reads every good column from the media for a scrub, and otherwise just
// enough, from the devices with least to do. Stale columns are a last resort.
func (m *mending) read(scrub bool) {
	p := m.pool
	m.stored, m.readErrs = make([][]byte, len(m.columns)), make([]error, len(m.columns))
	var order []int
	for i, c := range m.columns {
		if c.good() || c.device.online() && !scrub {
			order = append(order, i)
		}
	}
	p.mu.Lock()
	slices.SortStableFunc(order, func(a, b int) int {
		x, y := m.columns[a], m.columns[b]
		return cmp.Or(compareBool(x.stale, y.stale), cmp.Compare(x.device.load, y.device.load))
	})
	need, how := len(order), readMedia
	if !scrub {
		need, how = m.run.data, read
		p.countLoad(m, order)
	}
	p.mu.Unlock()
	for need > 0 && len(order) > 0 {
		turn := order[:min(need, len(order))]
		for _, i := range turn {
			// A rebuild reads straight into place; only a scrub compares.
			if m.stored[i] = m.column(i); scrub {
				m.stored[i] = m.take(1)
			}
		}
		p.each(len(turn), func(n int) {
			i := turn[n]
			m.readErrs[i] = p.perform(m.columns[i].device, request{action: how, buf: m.stored[i], offset: m.run.at(m.columns[i].slice, 0)})
		})
		for _, i := range turn {
			if m.readErrs[i] != nil {
				m.stored[i] = nil
			} else {
				need--
			}
		}
		order = order[len(turn):]
	}
}

func compareBool(a, b bool) int {
	if a == b {
		return 0
	} else if a {
		return 1
	}
	return -1
}

// decode fills in the data columns, as far as the columns that were read allow.
func (m *mending) decode() error {
	have := 0
	for _, b := range m.stored {
		if b != nil {
			have++
		}
	}
	for i := range m.run.data {
		switch {
		case m.stored[i] != nil:
			copy(m.column(i), m.stored[i])
		case have < m.run.data:
			clear(m.column(i))
		default:
			if err := parity.Rebuild(m.stored, m.run.data, i, m.column(i)); err != nil {
				return err
			}
		}
	}
	return nil
}

// verify checks each piece in the data columns, and looks for the right bytes of those that fail.
func (m *mending) verify(contents Contents) error {
	data := m.whole[:m.run.dataBytes()]
	if contents == nil {
		m.doubt(0, len(data))
		return nil
	}
	end := 0
	var piece [rowBytes]byte
	for i := range contents.Pieces() {
		from, to := contents.Span(i)
		offset, length := int64(from), to-from
		from, to = from-int(m.start), to-int(m.start)
		if end = to; to <= 0 || from >= len(data) || from >= 0 && to <= len(data) && contents.Verify(i, data[from:to]) {
			continue
		}
		// This also serves for a piece that lies partly in another run.
		cells, err := m.pool.recover(m.of, offset, piece[:length], contents, i)
		switch {
		case errors.Is(err, ErrCorrupt):
			if m.doubt(max(from, 0), min(to, len(data))); from >= 0 {
				contents.Lost(i)
			}
		case err != nil:
			return err
		default:
			copy(data[max(from, 0):], piece[max(-from, 0):length])
			for _, c := range cells {
				m.pool.rewrite(c)
			}
		}
	}
	clear(data[min(max(end, 0), len(data)):])
	return nil
}

func (m *mending) doubt(from, to int) {
	for row := from / rowBytes; row*rowBytes < to; row++ {
		m.doubtful[row%len(m.doubtful)] = true
	}
}

// fill writes a column into its incoming slice. In a lost group doubtful rows
// are left out, as what a stale slice has there may be better.
func (m *mending) fill(i int, lost bool) error {
	c, b := m.columns[i], m.column(i)
	for row := 0; row < len(m.doubtful); row++ {
		first := row
		for row < len(m.doubtful) && (!m.doubtful[row] || !lost) {
			row++
		}
		if row > first {
			if err := m.pool.write(c.incoming.device, b[first*rowBytes:row*rowBytes], m.run.at(c.incoming, int64(first)*rowBytes)); err != nil {
				return err
			}
		}
	}
	return nil
}

// restore rewrites the rows of a column that the media have wrong or cannot give.
func (m *mending) restore(i int) {
	p, c, want := m.pool, m.columns[i], m.column(i)
	one := make([]byte, rowBytes)
	for row, doubtful := range m.doubtful {
		within := int64(row) * rowBytes
		good := want[within:][:rowBytes]
		if doubtful || m.stored[i] != nil && bytes.Equal(m.stored[i][within:][:rowBytes], good) || !c.device.online() {
			continue
		}
		// It may have been repaired since, and of a column that failed most rows may be sound.
		err := p.perform(c.device, request{action: readMedia, buf: one, offset: m.run.at(c.slice, within)})
		if err != nil {
			c.device.readErrors.Add(1)
		} else if bytes.Equal(one, good) {
			continue
		}
		p.putBack(m.run, i, c.slice, within, good, err)
	}
}
