package raid

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/slabd/slabd/raid/internal/parity"
)

// cell is one row of one column, and the part of a piece that lies in it.
type cell struct {
	run    run
	column int
	within int64 // where the cell begins in its column
	part   []byte
	skip   int // where the part begins in the cell

	stored     []byte // nil if it cannot be read
	readErr    error
	candidates [][]byte
	chosen     []byte
}

// repair finds a piece among the values that its cells may have had, and puts
// it back on the devices that gave something else.
func (p *Pool) repair(pl Placement, offset int64, piece []byte, v Verifier, index int) error {
	var cells []*cell
	for rest := piece; len(rest) > 0; {
		c := &cell{skip: int(offset % rowBytes)}
		c.run, c.column, c.within = pl.locate(offset - int64(c.skip))
		c.part = rest[:min(len(rest), rowBytes-c.skip)]
		if err := c.gather(); err != nil {
			return err
		}
		cells = append(cells, c)
		rest, offset = rest[len(c.part):], offset+int64(len(c.part))
	}
	if !search(cells, func() bool { return v.Verify(index, piece) }) {
		return p.lose(cells)
	}
	for _, c := range cells {
		p.rewrite(c)
	}
	return nil
}

// gather reads the cell's row from every device.
func (c *cell) gather() (err error) {
	columns := make([][]byte, len(c.run.group.slices))
	for i := range columns {
		d, at := c.run.at(i, c.within)
		if !d.readable() {
			continue
		}
		b := make([]byte, rowBytes)
		if err := d.io.Read(b, at); err != nil {
			d.readErrors.Add(1)
			if i == c.column {
				c.readErr = err
			}
			continue
		}
		columns[i] = b
	}
	c.stored = columns[c.column]
	c.candidates, err = parity.Candidates(columns, c.run.data, c.column)
	return err
}

// search tries each combination of the cells' candidates until one is good.
func search(cells []*cell, good func() bool) bool {
	if len(cells) == 0 {
		return good()
	}
	c := cells[0]
	for _, c.chosen = range c.candidates {
		copy(c.part, c.chosen[c.skip:])
		if search(cells[1:], good) {
			return true
		}
	}
	return false
}

func (p *Pool) rewrite(c *cell) {
	d, at := c.run.at(c.column, c.within)
	if !d.online() || c.stored != nil && bytes.Equal(c.stored[c.skip:][:len(c.part)], c.part) {
		return
	}
	cause := c.readErr
	if c.stored != nil {
		// Only the part is verified. The rest of the cell may be better as it is.
		d.checksumErrors.Add(1)
		c.chosen, at, cause = c.part, at+int64(c.skip), errChecksum
	}
	err := p.Halted()
	if err == nil {
		err = p.write(d, c.chosen, at)
	}
	if err == nil && d.online() {
		d.repairs.Add(1)
	}
	p.damageLog.Do(func() {
		p.log.Warn("damaged data was rebuilt from parity", "path", d.path, "offset", at, "cause", cause,
			"written_back", err == nil && d.online())
	})
}

var errChecksum = errors.New("wrong checksum")

func (p *Pool) lose(cells []*cell) error {
	var where []string
	for _, c := range cells {
		d, at := c.run.at(c.column, c.within)
		cause := cmp.Or(c.readErr, errChecksum).Error()
		if !d.readable() {
			cause = DeviceState(d.state.Load()).String()
		} else if c.stored != nil {
			d.checksumErrors.Add(1)
		}
		where = append(where, fmt.Sprintf("%s at %d (%s)", d.path, at, cause))
	}
	err := fmt.Errorf("%s: %w", strings.Join(slices.Compact(where), " and "), ErrCorrupt)
	p.damageLog.Do(func() { p.log.Error("data is lost", "cause", err) })
	return err
}
