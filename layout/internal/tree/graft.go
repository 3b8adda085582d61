package tree

import (
	"errors"

	"github.com/slabd/slabd/layout/internal/pointer"
)

// Graft gives a tree the page that another has for the range of a block, in place of its own.
func (f *Forest) Graft(t, from *Tree, block int64) error {
	source, err := f.Find(from, block)
	if err != nil {
		return err
	}
	if source.Uniform() {
		return errors.New("there is no range to share")
	}
	path, err := f.Own(t, block, Extent)
	if err != nil {
		return err
	}
	old, next := path.pointerTo(Range), pointer.Pointer{Kind: pointer.Page, ID: source.Page}
	if old.Kind == pointer.Page {
		page, err := f.Cache.Get(Key(old.ID))
		if err != nil || old.ID == next.ID {
			return err
		}
		if node := Node(page.Bytes()); node.Refs() > 1 {
			f.addRefs(old, -1)
		} else if err := f.FetchEntries(node); err != nil {
			return err
		} else {
			for i := range node.Len() {
				if to := node.At(i); to.Kind == pointer.Block {
					f.Slots.Release(to)
				}
			}
			f.Cache.Replace(page, nil)
		}
	}
	for i := range source.node.Len() {
		next.Value += uint64(source.node.At(i).Mapped())
	}
	f.addRefs(next, +1)
	path.point(Range, next)
	path.addMapped(Extent, next.Mapped()-old.Mapped())
	return nil
}
