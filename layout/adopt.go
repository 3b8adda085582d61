package layout

import (
	"cmp"
	"slices"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout/internal/archive"
	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/tree"
)

func (r *restoration) current() *volume { return r.group[len(r.group)-1].volume }

func (r *restoration) addObject(body []byte) error {
	p := r.pool
	s, err := archive.DecodeObject(body)
	if err != nil {
		return err
	}
	o, err := r.spec.Borrow(objectOf(s))
	if err != nil {
		return err
	}
	r.objects[s.ID], r.arrived = s, append(r.arrived, s)
	s.Object.Account, s.Object.Locator, s.Object.OriginMask = o.Account, o.Locator, s.Object.OriginMask^r.mask
	p.mu.Lock()
	defer p.mu.Unlock()
	s.ID, s.Region, s.Arriving = p.ids.newSlab(), r.current().tree.Region, true
	p.chunks.Slabs.Add(s)
	return nil
}

func (r *restoration) addChunk(body []byte) error {
	c, err := archive.DecodeChunk(body)
	for i := 0; i < len(c.Rows) && err == nil; i++ {
		if there := &c.Rows[i].Copies[0]; r.objects[there.Slab] != nil {
			there.Slab = r.objects[there.Slab].ID
		} else {
			err = fields.ErrMalformed
		}
	}
	c.ID.Origin ^= r.mask
	r.chunks = append(r.chunks, c)
	return err
}

// build runs a step that changes the current tree.
func (r *restoration) build(step func(*tree.Tree) error) error {
	p, v := r.pool, r.current()
	return p.change(func() error {
		if err := p.admit(0); err != nil {
			return err
		}
		if !p.mayGrow(p.budget()) {
			return lacksCapacity
		}
		p.volumes.touch(v)
		return step(&v.tree)
	})
}

func (r *restoration) addSpan(body []byte) error {
	span, kind, err := archive.DecodeSpan(body)
	for span.Start < span.End && err == nil {
		err = r.build(func(t *tree.Tree) error {
			next, _, err := r.pool.forest.Clear(t, span.Start, span.End, kind, true)
			if err == nil {
				span.Start = next
			}
			return err
		})
	}
	return err
}

func (r *restoration) addBlocks(body []byte) (err error) {
	p := r.pool
	if r.blocks, err = archive.DecodeBlocks(r.blocks[:0], body); err != nil {
		return err
	}
	for i := range r.blocks {
		if to := &r.blocks[i].To; to.Kind == pointer.Block {
			to.ID.Origin ^= r.mask
		}
	}
	r.doneBytes += int64(len(r.blocks)) * blockBytes
	first := r.blocks[0].At
	pointers := make([]pointer.Pointer, r.blocks[len(r.blocks)-1].At+1-first)
	defer func() { r.chunks = nil }()
	return r.build(func(t *tree.Tree) error {
		path, err := p.forest.Own(t, first, tree.Range)
		if err == nil {
			err = cmp.Or(r.checkSlots(), path.Fetch(len(pointers)))
		}
		if err != nil {
			return err
		}
		// Nothing can fail from here on.
		for _, c := range r.chunks {
			p.chunks.Adopt(c.ID, r.current().id, t.Region, c.Rows)
		}
		blocks := r.blocks
		for i := range pointers {
			if at := first + int64(i); blocks[0].At != at {
				if pointers[i] = path.At(at); pointers[i].Kind == pointer.Block {
					p.chunks.Retain(pointers[i])
				}
			} else if pointers[i], blocks = blocks[0].To, blocks[1:]; pointers[i].Kind == pointer.Block {
				p.chunks.Revive(pointers[i])
			}
		}
		path.Set(pointers)
		return nil
	})
}

// checkSlots is the part of a step that finds each slot of the blocks, and a block for each new chunk.
func (r *restoration) checkSlots() (missed error) {
	fresh, used := map[pointer.ID][]chunkmap.Row{}, map[pointer.ID]bool{}
	for _, c := range r.chunks {
		fresh[c.ID] = c.Rows
	}
	for _, b := range r.blocks {
		if rows, isFresh := fresh[b.To.ID]; b.To.Kind == pointer.Block && isFresh {
			if _, used[b.To.ID] = slices.BinarySearchFunc(rows, b.To.Slot, func(r chunkmap.Row, n pointer.Slot) int { return cmp.Compare(r.Slot, n) }); !used[b.To.ID] {
				return fields.ErrMalformed
			}
		} else if b.To.Kind == pointer.Block {
			missed = cmp.Or(r.pool.chunks.Revivable(b.To), missed)
		}
	}
	if len(used) != len(r.chunks) {
		return fields.ErrMalformed
	}
	return missed
}
