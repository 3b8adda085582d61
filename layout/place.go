package layout

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/raid"
)

// drain puts every staged block into a slab.
func (p *Pool) drain() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stage.sealAll()
	return p.placeSealed()
}

// placeSealed returns once the chunks that are sealed now are in slabs. It is
// called under the lock, and releases it meanwhile.
func (p *Pool) placeSealed() error {
	last := p.stage.seals
	for slices.ContainsFunc(p.stage.chunks, func(c *stagedChunk) bool { return c.sealed > 0 && c.sealed <= last }) {
		if err := p.placeOrWait(last); err != nil {
			return err
		}
	}
	return nil
}

// placeOrWait writes one slab of the chunks sealed up to a number, or if others
// are writing them all, waits for one of those.
func (p *Pool) placeOrWait(last uint64) error {
	placed, err := p.placeNext(last)
	if !placed && err == nil {
		p.changed.Wait()
	}
	return err
}

// placeNext writes one slab of sealed chunks, if any are free to take. It is
// called under the lock, and releases it meanwhile.
func (p *Pool) placeNext(last uint64) (bool, error) {
	var batch []*stagedChunk
	slots := 0
	for _, c := range p.stage.chunks {
		if c.sealed == 0 || c.sealed > last || c.packing ||
			len(batch) > 0 && (c.region != batch[0].region || c.cold != batch[0].cold || slots+len(c.slots) > p.sizes().chunkSlots) {
			continue
		}
		c.packing = true
		batch, slots = append(batch, c), slots+len(c.slots)
	}
	if batch == nil {
		return false, nil
	}
	err := p.placeBatch(batch)
	for _, c := range batch {
		c.packing = false
	}
	p.changed.Broadcast()
	return true, err
}

func (p *Pool) placeBatch(batch []*stagedChunk) error {
	header := p.newHeader()
	err := p.cache.Do(func() (err error) {
		header.Chunks, err = p.liveSlots(batch)
		return err
	})
	if err != nil {
		return err
	}
	objectives, tier := p.regions.get(batch[0].region).objectives, p.tierFor(batch)
	p.mu.Unlock()
	s, err := p.writeSlab(header, tier, func(packer *slab.Packer) error {
		for i, c := range header.Chunks {
			for n := range c.Slots {
				packer.Add(&c.Slots[n], batch[i].slots[c.Slots[n].Number].data[:], objectives.Compression)
			}
		}
		return nil
	})
	p.mu.Lock()
	if err != nil {
		return err
	}
	if s != nil {
		s.Region, s.Used = batch[0].region, chunkmap.SecondOf(time.Now())
	}
	moves := make([]chunkmap.Move, len(batch))
	for i, c := range header.Chunks {
		moves[i] = chunkmap.Move{Chunk: c.ID, Slots: c.Slots}
	}
	err = p.cache.Do(func() error {
		err := p.place(s, moves)
		if err == nil {
			p.journal.logPlace(s, moves)
		}
		return err
	})
	if err != nil && s != nil {
		p.raid.Free(s.Placement)
	} else if s != nil && objectives.Tiering == TieringSSD && s.Placement.Tier() != raid.SSD {
		for _, c := range batch { // The SSDs were full. The blocks go up when there is room.
			if v := p.volumes.byID[c.volume]; v != nil {
				v.upkeep.migrate = true
			}
		}
	}
	return err
}

// liveSlots lists the slots of staged chunks that have not been overwritten already.
func (p *Pool) liveSlots(batch []*stagedChunk) (chunks []slab.Chunk, missed error) {
	for _, c := range batch {
		entry, err := p.chunks.Entry(c.id)
		if err != nil {
			missed = err
			continue
		}
		listed := slab.Chunk{ID: c.id, Volume: c.volume, Generation: 1, Slots: make([]slab.Slot, 0, entry.Live())}
		for n, s := range c.slots {
			if entry.Refs(n) > 0 {
				listed.Slots = append(listed.Slots, slab.Slot{Number: pointer.Slot(n), Block: s.block, Checksum: s.checksum})
			}
		}
		chunks = append(chunks, listed)
	}
	return chunks, missed
}

// place switches staged chunks to their slab.
func (p *Pool) place(s *chunkmap.Slab, moves []chunkmap.Move) error {
	if err := p.chunks.Switch(s, moves); err != nil {
		return err
	}
	for _, move := range moves {
		delete(p.stage.byID, move.Chunk)
	}
	p.stage.forget()
	return nil
}

func (p *Pool) placeDue(ctx context.Context) (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for placed := true; placed && err == nil && ctx.Err() == nil; {
		placed, err = p.placeNext(math.MaxUint64)
	}
	return err
}
