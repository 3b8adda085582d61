// Package tree maps the blocks of volumes to slots, in trees whose pages are
// reference-counted and may be shared. Before a shared page is changed it is
// copied, which adds a reference to everything that it points at. So sharing a
// whole tree costs one increment, and lookups cost the same however much is shared.
//
// Trees are used under the lock of the page cache, and methods that return an
// error may end a step with pages.ErrMiss.
package tree

import (
	"slices"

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
}

// At is the pointer of a block in the stretch.
func (s Stretch) At(block int64) pointer.Pointer {
	if s.node == nil {
		return pointer.Pointer{Kind: s.kind}
	}
	return s.node.At(Range.index(block))
}

// Uniform reports that the stretch has only holes, or only zeros.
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
		if level == Range {
			s.node = node
			return s, nil
		}
		at = node.At(level.index(block))
	}
}

// Path is the pages from a tree's root down toward a block, none of them shared.
type Path struct {
	forest *Forest
	tree   *Tree
	block  int64
	pages  [Top + 1]*pages.Page
}

// Own returns the path down to a level, making and copying pages as needed.
// That changes nothing that a reader of any tree can see.
func (f *Forest) Own(t *Tree, block int64, lowest Level) (Path, error) {
	path := Path{forest: f, tree: t, block: block}
	for level := Top; level >= lowest; level-- {
		at := path.pointerTo(level)
		var node Node
		if at.Kind == pointer.Page {
			page, err := f.Cache.Get(Key(at.ID))
			if err != nil {
				return path, err
			}
			if path.pages[level] = page; Node(page.Bytes()).Refs() == 1 {
				continue
			}
			if node, err = f.unshare(page); err != nil {
				return path, err
			}
		} else {
			node = newNode(level, t.Region, at.Kind)
		}
		at.Kind, at.ID = pointer.Page, f.NewID()
		path.pages[level] = f.Cache.Create(Key(at.ID), node)
		path.point(level, at)
	}
	return path, nil
}

// unshare takes one reference from a page, and returns a copy to have it instead.
func (f *Forest) unshare(page *pages.Page) (Node, error) {
	node := Node(page.Bytes())
	if err := f.fetchEntries(node, 0, node.Len()); err != nil {
		return nil, err
	}
	node = slices.Clone(node)
	for i := range node.Len() {
		f.retain(node.At(i))
	}
	Node(f.Cache.Edit(page)).setRefs(node.Refs() - 1)
	node.setRefs(1)
	return node, nil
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
	node := Node(f.Cache.Edit(page))
	node.setRefs(node.Refs() + uint32(n))
}

// Share returns a second reference to a tree's root.
func (f *Forest) Share(t *Tree) (pointer.Pointer, error) {
	if err := f.fetch(t.Root); err != nil {
		return pointer.Pointer{}, err
	}
	f.retain(t.Root)
	return t.Root, nil
}

// pointerTo is the pointer that leads to the path's page of a level.
func (p *Path) pointerTo(level Level) pointer.Pointer {
	if level == Top {
		return p.tree.Root
	}
	return Node(p.pages[level+1].Bytes()).At((level + 1).index(p.block))
}

func (p *Path) point(level Level, to pointer.Pointer) {
	if level == Top {
		p.tree.Root = to
		return
	}
	Node(p.forest.Cache.Edit(p.pages[level+1])).set((level + 1).index(p.block), to)
}

// addMapped corrects the counts in the pointers to the path's pages, from a level up.
func (p *Path) addMapped(lowest Level, blocks int64) {
	for level := lowest; level <= Top && blocks != 0; level++ {
		at := p.pointerTo(level)
		at.Value += uint64(blocks)
		p.point(level, at)
	}
}

// Region is the region of the path's extent.
func (p *Path) Region() uint32 { return Node(p.pages[Extent].Bytes()).Region() }

// Fetch succeeds once Set can be called for n blocks from the path's own, which
// must lie in one range.
func (p *Path) Fetch(n int) error {
	first := Range.index(p.block)
	return p.forest.fetchEntries(Node(p.pages[Range].Bytes()), first, first+n)
}

// Set points blocks, from the path's own on, at slots whose references the
// caller has counted, and releases those that they pointed at.
func (p *Path) Set(pointers []pointer.Pointer) {
	p.replace(len(pointers), func(i int) pointer.Pointer { return pointers[i] })
}

func (p *Path) replace(n int, next func(i int) pointer.Pointer) {
	node, first := Node(p.forest.Cache.Edit(p.pages[Range])), Range.index(p.block)
	var mapped int64
	for i := range n {
		old, now := node.At(first+i), next(i)
		node.set(first+i, now)
		mapped += now.Mapped() - old.Mapped()
		if old.Kind == pointer.Block {
			p.forest.Slots.Release(old)
		}
	}
	p.addMapped(Range, mapped)
	p.collapse(Range)
}

// collapse deletes the path's pages, from a level up, that one pointer can stand for.
func (p *Path) collapse(lowest Level) {
	for level := lowest; level <= Top && p.pointerTo(level).Value == 0; level++ {
		kind, ok := Node(p.pages[level].Bytes()).uniform()
		if !ok {
			return
		}
		p.forest.Cache.Replace(p.pages[level], nil)
		p.point(level, pointer.Pointer{Kind: kind})
	}
}
