package tree

import (
	"errors"

	"github.com/slabd/slabd/layout/internal/pointer"
)

// ErrGrows ends a Clear that would need new pages and free nothing.
var ErrGrows = errors.New("the catalog would grow")

// Clear makes holes or zeros of the first blocks of a span: as many as one
// short step allows. It returns the first block that it has not dealt with, and
// whether anything changed.
func (f *Forest) Clear(t *Tree, from, to int64, kind pointer.Kind, mayGrow bool) (next int64, changed bool, err error) {
	at, shared := t.Root, false
	for level := Top; ; level-- {
		end := (from | (level.Blocks() - 1)) + 1
		covered := from == end-level.Blocks() && end <= to
		if at.Kind == kind {
			return min(end, to), false, nil
		}
		var node Node
		if at.Kind == pointer.Page {
			page, err := f.Cache.Get(Key(at.ID))
			if err != nil {
				return from, false, err
			}
			node = page.Bytes()
		}
		// A page that is shared, or lies under one that is, is only let go of.
		// One that is not is emptied from the bottom up.
		detach := covered && (node == nil || shared || node.Refs() > 1)
		if !detach {
			shared = shared || node == nil || node.Refs() > 1
		}
		switch {
		case (detach || level == Range) && shared && !mayGrow:
			return from, false, ErrGrows
		case detach:
			return end, true, f.detach(t, from, level, kind)
		case level == Range:
			end = min(end, to)
			changed, err = f.clearBlocks(t, node, from, int(end-from), kind)
			return end, changed, err
		case node != nil:
			at = node.At(level.index(from))
		}
	}
}

// detach puts one pointer in the place of all the blocks under a level.
func (f *Forest) detach(t *Tree, block int64, level Level, kind pointer.Kind) error {
	path, err := f.Own(t, block, level+1)
	if err != nil {
		return err
	}
	old := path.pointerTo(level)
	if old.Kind == pointer.Page {
		f.addRefs(old, -1)
	}
	path.point(level, pointer.Pointer{Kind: kind})
	path.addMapped(level+1, -old.Mapped())
	path.collapse(level + 1)
	return nil
}

func (f *Forest) clearBlocks(t *Tree, node Node, block int64, n int, kind pointer.Kind) (changed bool, err error) {
	// An empty page that a refused write left behind goes too.
	changed = node == nil
	if !changed {
		_, changed = node.uniform()
	}
	for i := 0; i < n && !changed; i++ {
		changed = node.At(Range.index(block)+i).Kind != kind
	}
	if !changed {
		return false, nil
	}
	path, err := f.Own(t, block, Range)
	if err == nil {
		err = path.Fetch(n)
	}
	if err != nil {
		return false, err
	}
	path.replace(n, func(int) pointer.Pointer { return pointer.Pointer{Kind: kind} })
	return true, nil
}
