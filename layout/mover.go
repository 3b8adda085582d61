package layout

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/slabd/slabd/layout/internal/chunkmap"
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
	// backlogBytes is what the ranked slabs had live, and reclaimedBytes what those that were merged had dead.
	backlogBytes, reclaimedBytes atomic.Int64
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
	dead := locked(p, func() (n int64) {
		for _, s := range victims {
			n += int64(s.Filled) - s.Live()
		}
		return n
	})
	if err := p.carry(victims); err != nil {
		return false, err
	}
	p.mover.reclaimedBytes.Add(dead)
	return true, nil
}

// carry puts the live slots of pinned slabs of one home into one new slab, and
// unpins the old ones. The caller holds mover.mu.
func (p *Pool) carry(victims []*chunkmap.Slab) error {
	defer func() {
		for _, s := range victims {
			s.Unpin()
		}
	}()
	for readable := victims; len(readable) > 0; {
		err := p.merge(readable)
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

func (p *Pool) merge(victims []*chunkmap.Slab) error {
	sources := make([]source, len(victims))
	for i, s := range victims {
		chunks, err := p.liveChunks(s)
		if err != nil {
			return blame(s, err)
		}
		sources[i] = source{s, chunks}
	}
	return p.copySlots(sources)
}

// copySlots merges slots as they are stored, on their tier. A shipment takes them elsewhere.
func (p *Pool) copySlots(sources []source) error {
	// 1. List the slots.
	header := locked(p, p.newHeader)
	var moves []chunkmap.Move
	for _, src := range sources {
		for _, c := range src.chunks {
			c.Generation++
			header.Chunks = append(header.Chunks, c)
			moves = append(moves, chunkmap.Move{Chunk: c.ID, From: src.slab.ID, Slots: c.Slots})
		}
	}
	// 2. Copy them, verified, into a new slab.
	merged, err := p.writeSlab(header, sources[0].slab.Tier(), func(packer *slab.Packer) error {
		for _, src := range sources {
			err := p.mover.reader.each(p.raid, src.slab, src.chunks, func(s *slab.Slot, stored []byte) { packer.Add(s, stored, false) })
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
	err = p.doBounded(func() error {
		// A source may have been relabelled meanwhile, and the most demanding region counts.
		merged.Marks = chunkmap.Marks{Region: sources[0].slab.Region}
		for _, src := range sources {
			s := src.slab
			if !p.demandOn(merged).covers(p.demandOn(s)) {
				merged.Region = s.Region
			}
			merged.Written, merged.Used, merged.HeldUntil = max(merged.Written, s.Written), max(merged.Used, s.Used), max(merged.HeldUntil, s.HeldUntil)
			merged.Reads.Store(max(merged.Reads.Load(), s.Reads.Load()))
		}
		return p.chunks.Switch(merged, moves)
	})
	if err != nil {
		p.raid.Free(merged.Placement)
		return err
	}
	p.mover.movedBytes.Add(int64(merged.Filled))
	return nil
}
