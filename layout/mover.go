package layout

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/raid"
)

// moverState belongs to whoever is moving slabs.
type moverState struct {
	mu         sync.Mutex
	ranked     []candidate
	rankedFor  appetite
	rankedTo   slab.ID
	movesLeft  int
	reader     slabReader
	movedBytes atomic.Int64
}

// source is the live part of a slab that is being moved.
type source struct {
	slab   *chunkmap.Slab
	chunks []slab.Chunk
}

// move merges the best few slabs, of those up to an ID, into one. It reports
// whether there were any.
//
// The switch is not journalled. It counts from the next consistency point,
// which is also the one that frees the old slabs, so a crash before that only
// undoes the move.
func (p *Pool) move(want appetite, last slab.ID) (bool, error) {
	p.mover.mu.Lock()
	defer p.mover.mu.Unlock()
	victims := p.pickVictims(want, last)
	if victims == nil {
		return false, nil
	}
	err := p.carry(victims, nil, homeOf(victims[0]))
	return err == nil, err
}

// carry puts the live slots of pinned slabs, or those of some chunks only, into
// one new slab, and unpins the old ones. The caller holds mover.mu.
func (p *Pool) carry(victims []*chunkmap.Slab, only map[pointer.ID]bool, to home) error {
	defer func() {
		for _, s := range victims {
			s.Unpin()
		}
	}()
	for readable := victims; len(readable) > 0; {
		err := p.merge(readable, only, to)
		damaged, ok := errors.AsType[unreadableSlab](err)
		if !ok {
			return err
		}
		// It stays where it is, with whatever can still be read of it.
		p.log.Error("a slab cannot be moved", "cause", err)
		p.noteStuck(damaged.slab.ID)
		readable = slices.DeleteFunc(slices.Clone(readable), func(s *chunkmap.Slab) bool { return s == damaged.slab })
	}
	return nil
}

type unreadableSlab struct {
	slab *chunkmap.Slab
	err  error
}

func (e unreadableSlab) Error() string { return fmt.Sprintf("slab %d: %v", e.slab.ID, e.err) }
func (e unreadableSlab) Unwrap() error { return e.err }

func blame(s *chunkmap.Slab, err error) error {
	if errors.Is(err, raid.ErrCorrupt) {
		return unreadableSlab{s, err}
	}
	return err
}

func (p *Pool) merge(victims []*chunkmap.Slab, only map[pointer.ID]bool, to home) error {
	sources := make([]source, len(victims))
	for i, s := range victims {
		chunks, err := p.liveChunks(s)
		if err != nil {
			return blame(s, err)
		}
		sources[i] = source{s, slices.DeleteFunc(chunks, func(c slab.Chunk) bool { return only != nil && !only[c.ID] })}
	}
	return p.copySlots(sources, to)
}

// copySlots is the one way in which data moves.
func (p *Pool) copySlots(sources []source, to home) error {
	// 1. List the slots.
	header := locked(p, p.newHeader)
	var moves []chunkmap.Move
	var written int64
	for _, src := range sources {
		written = max(written, src.slab.Written)
		for _, c := range src.chunks {
			c.Generation++
			header.Chunks = append(header.Chunks, c)
			moves = append(moves, chunkmap.Move{Chunk: c.ID, From: src.slab.ID, Slots: c.Slots})
		}
	}
	// 2. Copy them, verified, into a new slab.
	merged, err := p.writeSlab(header, to.tier, func(packer *slab.Packer) error {
		for _, src := range sources {
			compress, recode := p.compresses(to.region), p.compresses(to.region) != p.compresses(src.slab.Region)
			err := p.mover.reader.each(p.raid, src.slab, src.chunks, func(s *slab.Slot, stored []byte) {
				if plain := p.mover.reader.plain[:]; recode && len(stored) < blockBytes && slab.Expand(plain, stored, s.Checksum) {
					stored = plain
				}
				packer.Add(s, stored, recode && compress && len(stored) == blockBytes)
			})
			if err != nil {
				return blame(src.slab, err)
			}
		}
		return nil
	})
	if merged == nil {
		return err
	}
	// 3. Switch the chunk map. Slots that were overwritten meanwhile stay dead.
	merged.Region, merged.Written = to.region, written
	err = p.doBounded(func() error { return p.chunks.Switch(merged, moves) })
	if err != nil {
		p.raid.Free(merged.Placement)
		return err
	}
	p.mover.movedBytes.Add(int64(merged.Filled))
	return nil
}

func (p *Pool) compresses(region uint32) bool {
	return locked(p, func() bool { return p.regions.get(region).objectives.Compression })
}

// liveChunks reads a slab's header, and keeps the slots that the chunk map has there.
func (p *Pool) liveChunks(s *chunkmap.Slab) ([]slab.Chunk, error) {
	header, err := p.readHeaderAt(s.Placement, s.Tag())
	if err != nil {
		return nil, err
	}
	return p.keepLive(s, header.Chunks)
}

func (p *Pool) keepLive(s *chunkmap.Slab, chunks []slab.Chunk) (live []slab.Chunk, err error) {
	for _, c := range chunks {
		err := p.do(func() error {
			entry, err := p.chunks.Entry(c.ID)
			if entry == nil {
				return err
			}
			slots := c.Slots[:0]
			for _, slot := range c.Slots {
				if holds(entry, s.ID, slot) {
					slots = append(slots, slot)
				}
			}
			if c.Slots, c.Volume, c.Generation = slots, entry.Volume(), entry.Generation(); len(slots) > 0 {
				live = append(live, c)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return live, nil
}

// holds reports whether a chunk's entry has a live slot where a slab's header has it.
func holds(entry chunkmap.Entry, in slab.ID, slot slab.Slot) bool {
	row, live := entry.Row(slot.Number)
	for place := 0; live && place < entry.Places(); place++ {
		if offset, length := entry.Extent(place, row); entry.Slab(place) == in && offset == slot.Offset && length == slot.Length {
			return true
		}
	}
	return false
}
