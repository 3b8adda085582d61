// Package tree maps the blocks of volumes to slots, in trees whose pages are
// reference-counted and may be shared. Before a shared page is changed it is
// copied, which adds a reference to everything that it points at. So sharing a
// whole tree costs one increment, and lookups cost the same however much is shared.
//
// Trees are used under the lock of the page cache, and methods that return an
// error may end a step with pages.ErrMiss.
package tree

import (
	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/layout/internal/pointer"
)

// Slots counts the references to slots.
type Slots interface {
	// Fetch succeeds once Retain and Release can be called for a slot in this step.
	Fetch(pointer.Pointer) error
	Retain(pointer.Pointer)
	Release(pointer.Pointer)
}

// Forest is the trees of a pool.
type Forest struct {
	Cache *pages.Cache
	Slots Slots
	// NewID names a new page.
	NewID func() pointer.ID
	// CountExtents is told when a region gains or loses extents.
	CountExtents func(region uint32, n int)
}

// Tree is one volume's tree.
type Tree struct {
	Root pointer.Pointer
	// Region is where the tree's new extents go.
	Region uint32
}

// Stretch is the part of a tree around a block: its range, or a longer run of
// blocks that are all alike.
type Stretch struct {
	node Node
	kind pointer.Kind
	// End is the first block after the stretch.
	End int64
	// Shared says that another tree has the same range.
	Shared bool
	// Page and Extent are the range's page and its extent's, and Region is that extent's.
	Page, Extent pointer.ID
	Region       uint32
}

// At is the pointer of a block in the stretch.
func (s Stretch) At(block int64) pointer.Pointer {
	if s.node == nil {
		return pointer.Pointer{Kind: s.kind}
	}
	return s.node.At(Range.index(block))
}

// Uniform reports that the stretch has only holes, only zeros, or only foreign blocks.
func (s Stretch) Uniform() bool { return s.node == nil }

// Find returns the stretch that has a block.
func (f *Forest) Find(t *Tree, block int64) (s Stretch, err error) {
	at := t.Root
	for level := Top; ; level-- {
		s.End = (block | (level.Blocks() - 1)) + 1
		if at.Kind != pointer.Page {
			s.kind = at.Kind
			return s, nil
		}
		page, err := f.Cache.Get(Key(at.ID))
		if err != nil {
			return s, err
		}
		node := Node(page.Bytes())
		s.Shared = s.Shared || node.Refs() > 1
		switch level {
		case Extent:
			s.Extent, s.Region = at.ID, node.Region()
		case Range:
			s.node, s.Page = node, at.ID
			return s, nil
		}
		at = node.At(level.index(block))
	}
}

// fetchEntries goes on after a miss, so that all that is missing is loaded at once.
func (f *Forest) fetchEntries(node Node, from, to int) (first error) {
	for i := from; i < to; i++ {
		if err := f.fetch(node.At(i)); first == nil {
			first = err
		}
	}
	return first
}

func (f *Forest) fetch(p pointer.Pointer) (err error) {
	switch p.Kind {
	case pointer.Block:
		err = f.Slots.Fetch(p)
	case pointer.Page:
		_, err = f.Cache.Get(Key(p.ID))
	}
	return err
}

func (f *Forest) retain(p pointer.Pointer) {
	switch p.Kind {
	case pointer.Block:
		f.Slots.Retain(p)
	case pointer.Page:
		f.addRefs(p, +1)
	}
}

func (f *Forest) addRefs(p pointer.Pointer, n int) {
	page, err := f.Cache.Get(Key(p.ID))
	if err != nil {
		panic("tree: page was not fetched: " + err.Error())
	}
	node := f.editHeader(page)
	node.setRefs(node.Refs() + uint32(n))
}

// FetchRoot succeeds once Share can be called for a tree in this step.
func (f *Forest) FetchRoot(t *Tree) error { return f.fetch(t.Root) }

// Share returns a second reference to a tree's fetched root.
func (f *Forest) Share(t *Tree) pointer.Pointer {
	f.retain(t.Root)
	return t.Root
}

// FetchEntries succeeds once all that a page points at is in memory.
func (f *Forest) FetchEntries(node Node) error { return f.fetchEntries(node, 0, node.Len()) }

// Assign puts an extent into a region. Trees name an extent by its ID alone, so
// this serves all that share it, and changes none of them.
func (f *Forest) Assign(extent pointer.ID, region uint32) error {
	page, err := f.Cache.Find(Key(extent))
	if page != nil {
		f.assign(page, region)
	}
	return err
}

func (f *Forest) assign(page *pages.Page, region uint32) {
	node := f.editHeader(page)
	f.CountExtents(node.Region(), -1)
	node.setRegion(region)
	f.CountExtents(region, +1)
}
