package layout

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/raid"
)

// rescueSlabs is how many slabs one walk of the volumes gathers the slots of.
const rescueSlabs = 1024

// rescue is the slots, by offset, that can still be read of slabs that the
// mover cannot take whole. Their headers may be lost, so the pointers supply the checksums.
type rescue map[*chunkmap.Slab]map[uint32]contentSlot

func (p *Pool) planRescue() rescue {
	r := rescue{}
	p.eachSlab(func(s *chunkmap.Slab) {
		if (s.Stuck || s.Placement.Exposed()) && !p.loss.rescued[s.ID] && len(r) < rescueSlabs {
			r[s] = map[uint32]contentSlot{}
		}
	})
	return r
}

func (p *Pool) rescue(ctx context.Context, r rescue) error {
	for _, s := range slices.SortedFunc(maps.Keys(r), func(a, b *chunkmap.Slab) int { return cmp.Compare(a.ID, b.ID) }) {
		var chunks []slab.Chunk
		var last pointer.ID
		for _, offset := range slices.Sorted(maps.Keys(r[s])) {
			slot := r[s][offset]
			if slot.chunk != last {
				chunks, last = append(chunks, slab.Chunk{ID: slot.chunk}), slot.chunk
			}
			chunks[len(chunks)-1].Slots = append(chunks[len(chunks)-1].Slots, slot.Slot)
		}
		if _, err := p.makeHeadroom(ctx, func(budget) int64 { return p.sizes().batchBytes() }); err != nil {
			return err
		}
		if err := p.paced(ctx, int64(len(r[s]))*blockBytes, func() error { return p.rescueSlab(s, chunks) }); err != nil {
			return err
		}
	}
	if len(r) == 0 {
		return nil
	}
	return p.checkpoint(ifChanged)
}

func (p *Pool) rescueSlab(s *chunkmap.Slab, chunks []slab.Chunk) error {
	p.mover.mu.Lock()
	defer p.mover.mu.Unlock()
	if !locked(p, func() bool { s.Pin(); return s.Live() > 0 }) {
		chunks = nil
	}
	defer s.Unpin()
	chunks, err := p.keepLive(s, chunks)
	if err == nil {
		chunks, err = p.mover.reader.keepReadable(p.raid, s, chunks, func(_ slab.Chunk, slot slab.Slot, _ error) { p.noteLost(s.ID, slot) })
	}
	if err == nil {
		err = p.copySlots([]source{{s, chunks}})
	}
	if err == nil || errors.Is(err, raid.ErrCorrupt) {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.loss.rescued[s.ID], s.Stuck = true, true
		return nil
	}
	return err
}
