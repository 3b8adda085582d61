package layout

import (
	"cmp"
	"errors"
	"slices"
	"sync"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/raid"
)

// load adds a slab's slots to the cargo. One that cannot be read stays where it is.
func (s *shipment) load(from *chunkmap.Slab) error {
	p := s.pool
	if !locked(p, func() bool { from.Pin(); return from.Live() > 0 }) {
		from.Unpin()
		return nil
	}
	var err error
	if from.Object != nil {
		err = s.loadObject(from)
	} else {
		err = s.loadLocal(from)
	}
	if errors.Is(err, raid.ErrCorrupt) || errors.Is(err, ErrObjectLost) {
		p.noteStuck(from.ID)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.unreadable, err = cmp.Or[error](s.unreadable, unreadableSlab{from, err}), nil
	}
	return err
}

// loadLocal unpins the slab as soon as it can, as making room for the cargo may need its space.
func (s *shipment) loadLocal(from *chunkmap.Slab) error {
	p, unpin := s.pool, sync.OnceFunc(from.Unpin)
	defer unpin()
	chunks, err := p.liveChunks(from)
	for i := 0; i < len(chunks) && err == nil; i++ {
		err = s.keepWanted(from, &chunks[i])
	}
	if err == nil && s.tier == chunkmap.Cloud && s.backup == 0 {
		err = s.dropCopied(from, chunks)
	}
	if err != nil {
		return err
	}
	var stored []byte
	err = new(slabReader).each(p.raid, from, chunks, func(_ *slab.Slot, b []byte) { stored = append(stored, b...) })
	unpin()
	var plain block
	for i := 0; i < len(chunks) && err == nil; i++ {
		for n := 0; n < len(chunks[i].Slots) && err == nil; n++ {
			slot := chunks[i].Slots[n]
			data := stored[:slot.Length]
			if stored = stored[slot.Length:]; len(data) < blockBytes && slab.Expand(plain[:], data, slot.Checksum) {
				data = plain[:]
			}
			err = s.add(from, &chunks[i], slot, data)
		}
	}
	return err
}

func (s *shipment) loadObject(from *chunkmap.Slab) error {
	defer from.Unpin()
	chunks, err := s.pool.fetchObject(s.ctx, from)
	for i := 0; i < len(chunks) && err == nil; i++ {
		c, blocks := slab.Chunk{ID: chunks[i].id()}, chunks[i].Blocks
		for _, b := range blocks {
			c.Slots = append(c.Slots, slab.Slot{Number: pointer.Slot(b.Slot), Block: b.Block, Checksum: b.Checksum})
		}
		err = s.keepWanted(from, &c)
		for n := 0; n < len(c.Slots) && err == nil; n++ {
			for pointer.Slot(blocks[0].Slot) != c.Slots[n].Number {
				blocks = blocks[1:]
			}
			err = s.add(from, &c, c.Slots[n], blocks[0].Data)
		}
	}
	return err
}

// keepWanted leaves a chunk the slots that are to go, and are read from this slab.
func (s *shipment) keepWanted(from *chunkmap.Slab, c *slab.Chunk) error {
	set, picked := s.picked[c.ID]
	if s.picked != nil && !picked {
		c.Slots = nil
		return nil
	}
	return s.pool.do(func() error {
		entry, err := s.pool.chunks.Entry(c.ID)
		if entry == nil {
			if err == nil {
				c.Slots = nil
			}
			return err
		}
		c.Volume, c.Generation = entry.Volume(), entry.Generation()+1
		c.Slots = slices.DeleteFunc(c.Slots, func(slot slab.Slot) bool {
			row, live := entry.Row(slot.Number)
			if !live || !set.has(slot.Number) {
				return true
			}
			if s.picked == nil && s.tier == from.Tier() { // Repacking empties an object of spare copies too.
				return !slices.ContainsFunc(slices.Collect(entry.Copies(row)), func(c chunkmap.Copy) bool { return c.Slab == from.ID })
			}
			first, _ := entry.Copy(row, 0)
			return first.Slab != from.ID || s.picked != nil && s.arrived(entry, row, from)
		})
		return nil
	})
}
