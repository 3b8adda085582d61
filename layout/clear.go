package layout

import (
	"errors"

	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/tree"
)

// clear makes a span of a volume read as zeros, with holes or Zero pointers.
func (p *Pool) clear(v *volume, offset, length int64, kind pointer.Kind) error {
	if length == 0 {
		return nil
	}
	end := offset + length
	from, to := (offset+blockBytes-1)/blockBytes, end/blockBytes
	// Whole blocks go first, as they may free the room that the edges need.
	for next := from; next < to; {
		err := p.change(func() (err error) {
			if v.record.Deleted {
				return errDeleted
			}
			if err = p.admit(0); err == nil {
				next, err = p.clearStep(v, next, to, kind, p.mayGrow(p.budget()))
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	head := min(from*blockBytes, end)
	for _, edge := range [...][2]int64{{offset, head}, {max(to*blockBytes, head), end}} {
		if edge[0] < edge[1] {
			if err := p.zeroPart(v, edge[0], int(edge[1]-edge[0])); err != nil {
				return err
			}
		}
	}
	return nil
}

// clearStep clears the first blocks of a span, and returns the next.
func (p *Pool) clearStep(v *volume, from, to int64, kind pointer.Kind, mayGrow bool) (int64, error) {
	before := v.tree.Root
	next, changed, err := p.forest.Clear(&v.tree, from, to, kind, mayGrow)
	if changed || v.tree.Root != before {
		p.volumes.touch(v)
	}
	switch {
	case errors.Is(err, tree.ErrGrows):
		return from, lacksCapacity
	case err != nil:
		return from, err
	case changed:
		p.journal.logClear(v, from, next, kind)
		if p.floorOf(v.record.Objectives) > 0 {
			v.upkeep.noteWrite(from)
		}
	}
	return next, nil
}
