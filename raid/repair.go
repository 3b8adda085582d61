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

var errChecksum = errors.New("wrong checksum")

// cell is one row of one column, and the part of a piece that lies in it.
type cell struct {
	run    run
	index  int // of the column
	column column
	within int64 // where the cell begins in its column
	part   []byte
	skip   int // where the part begins in the cell

	stored     []byte // nil if it cannot be read
	readErr    error
	candidates [][]byte
	chosen     []byte
}

// repair finds a piece, and puts it back on the devices that gave something else.
func (p *Pool) repair(pl Placement, offset int64, piece []byte, v Verifier, index int) error {
	cells, err := p.recover(pl, offset, piece, v, index)
	for _, c := range cells {
		p.rewrite(c)
	}
	return err
}

// recover finds a piece among the values that its cells may have had.
func (p *Pool) recover(pl Placement, offset int64, piece []byte, v Verifier, index int) ([]*cell, error) {
	var cells []*cell
	for rest, at := piece, offset; len(rest) > 0; {
		c := &cell{skip: int(at % rowBytes)}
		c.run, c.index, c.within = pl.locate(at - int64(c.skip))
		c.part = rest[:min(len(rest), rowBytes-c.skip)]
		if err := p.gather(c); err != nil {
			return nil, err
		}
		cells = append(cells, c)
		rest, at = rest[len(c.part):], at+int64(len(c.part))
	}
	if search(cells, func() bool { return v.Verify(index, piece) }) {
		return cells, nil
	}
	return nil, p.lose(cells)
}

// gather reads the cell's row from every device. Stale columns are read too, as
// whatever comes of them has to verify.
func (p *Pool) gather(c *cell) (err error) {
	g := c.run.group
	g.guard.RLock()
	defer g.guard.RUnlock()
	columns := g.columns()
	values, errs := make([][]byte, len(columns)), make([]error, len(columns))
	p.each(len(columns), func(i int) {
		if d, b := columns[i].device, make([]byte, rowBytes); d.readable() {
			if errs[i] = p.perform(d, request{action: read, buf: b, offset: c.run.at(columns[i].slice, c.within)}); errs[i] == nil {
				values[i] = b
			} else if !errors.Is(errs[i], errCut) {
				d.readErrors.Add(1)
			}
		}
	})
	c.column, c.stored, c.readErr = columns[c.index], values[c.index], errs[c.index]
	c.candidates, err = parity.Candidates(values, c.run.data, c.index)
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
	switch {
	case !c.column.good():
	case c.stored == nil:
		p.putBack(c.run, c.index, c.column.slice, c.within, c.chosen, cmp.Or(c.readErr, errCut))
	case !bytes.Equal(c.stored[c.skip:][:len(c.part)], c.part):
		// Only the part is verified. The rest of the cell may be better as it is.
		p.putBack(c.run, c.index, c.column.slice, c.within+int64(c.skip), c.part, nil)
	}
}

// putBack writes verified bytes, within one row, over damaged ones. readErr is
// why they could not be read, if so. A device that does not keep them is failed.
func (p *Pool) putBack(r run, index int, s slice, within int64, good []byte, readErr error) {
	r.group.guard.RLock()
	defer r.group.guard.RUnlock()
	d, at := s.device, r.at(s, within)
	if r.group.columns()[index].slice != s || errors.Is(readErr, errCut) {
		return // The slice was replaced meanwhile.
	}
	if readErr == nil {
		d.checksumErrors.Add(1)
	}
	err := p.Halted()
	if err == nil {
		err = p.write(d, good, at)
	}
	if row := make([]byte, rowBytes); err == nil && d.online() {
		err = p.perform(d, request{action: readMedia, buf: row, offset: at &^ (rowBytes - 1)})
		if err == nil && !bytes.Equal(row[at%rowBytes:][:len(good)], good) {
			err = errChecksum
		}
		if err != nil {
			p.failIfCovered(d, fmt.Sprintf("damage at %d cannot be repaired: %v", at, err))
		}
	}
	repaired := err == nil && d.online()
	if repaired {
		d.repairs.Add(1)
	}
	p.damageLog.Do(func() {
		p.log.Warn("damaged data was rebuilt from parity", "path", d.path(), "offset", at, "cause", cmp.Or(readErr, errChecksum), "written_back", repaired)
	})
}

func (p *Pool) lose(cells []*cell) error {
	var where []string
	// With a cell missing, nothing is known about the others.
	blame := !slices.ContainsFunc(cells, func(c *cell) bool { return c.stored == nil || c.column.stale })
	for _, c := range cells {
		d, cause := c.column.device, cmp.Or(c.readErr, errChecksum).Error()
		if !d.readable() {
			cause = d.now().String()
		} else if blame {
			d.checksumErrors.Add(1)
		}
		where = append(where, fmt.Sprintf("%s at %d (%s)", d.path(), c.run.at(c.column.slice, c.within), cause))
	}
	err := fmt.Errorf("%s: %w", strings.Join(where, " and "), ErrCorrupt)
	p.damageLog.Do(func() { p.log.Error("data is lost", "cause", err) })
	return err
}
