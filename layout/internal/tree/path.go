package tree

import (
	"slices"

	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/layout/internal/pointer"
)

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
		if level == Extent {
			f.CountExtents(node.Region(), +1)
		}
	}
	return path, nil
}

// unshare takes one reference from a page, and returns a copy to have it instead.
func (f *Forest) unshare(page *pages.Page) (Node, error) {
	node := Node(page.Bytes())
	if err := f.FetchEntries(node); err != nil {
		return nil, err
	}
	node = slices.Clone(node)
	for i := range node.Len() {
		f.retain(node.At(i))
	}
	f.editHeader(page).setRefs(node.Refs() - 1)
	node.setRefs(1)
	return node, nil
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
	to.Put(p.forest.editPointers(p.pages[level+1], (level + 1).index(p.block), 1))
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

// Assign puts the path's extent into a region.
func (p *Path) Assign(region uint32) { p.forest.assign(p.pages[Extent], region) }

// At is the pointer of a block in the path's range.
func (p *Path) At(block int64) pointer.Pointer {
	return Node(p.pages[Range].Bytes()).At(Range.index(block))
}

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
	stored := p.forest.editPointers(p.pages[Range], Range.index(p.block), n)
	var mapped int64
	for i := range n {
		old, now := pointer.Decode(stored[i*pointer.Bytes:]), next(i)
		now.Put(stored[i*pointer.Bytes:])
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
		if level == Extent {
			p.forest.CountExtents(p.Region(), -1)
		}
		p.forest.Cache.Replace(p.pages[level], nil)
		p.point(level, pointer.Pointer{Kind: kind})
	}
}
