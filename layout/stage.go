package layout

import (
	"slices"
	"sync"

	"github.com/slabd/slabd/layout/internal/journal"
	"github.com/slabd/slabd/layout/internal/pointer"
)

type block [blockBytes]byte

var blockPool = sync.Pool{New: func() any { return new(block) }}

func newBlock() *block { return blockPool.Get().(*block) }

// stage is the chunks that are in no slab yet.
type stage struct {
	chunks []*stagedChunk // oldest first
	byID   map[pointer.ID]*stagedChunk
	open   map[writer]*stagedChunk
	// blocks counts all slots, and openBlocks those of open chunks.
	blocks, openBlocks int
	// seals counts sealed chunks, and kickedAt those that the background has been told of.
	seals, kickedAt uint64
}

// writer is whose blocks share a chunk.
type writer struct {
	volume uint64
	region uint32
	// cold blocks are not a host's, and go to HDD.
	cold bool
}

// stagedChunk is open while it takes blocks, and then sealed until it is placed
// in a slab. Its slots never change, so whoever holds it reads them unlocked.
type stagedChunk struct {
	id pointer.ID
	writer
	slots []stagedSlot
	// sealed is the chunk's number in the order of sealing, or 0.
	sealed  uint64
	packing bool
	holds   int
	// logged slots are in the journal, from firstRecord on.
	logged      int
	firstRecord journal.Position
}

type stagedSlot struct {
	data     *block
	block    int64
	checksum uint64
}

func (c *stagedChunk) release() {
	if c.holds--; c.holds == 0 {
		for _, s := range c.slots {
			blockPool.Put(s.data)
		}
		c.slots = nil
	}
}

func (s *stage) add(id pointer.ID, w writer) *stagedChunk {
	if s.byID == nil {
		s.byID, s.open = map[pointer.ID]*stagedChunk{}, map[writer]*stagedChunk{}
	}
	c := &stagedChunk{id: id, writer: w, holds: 1}
	s.chunks = append(s.chunks, c)
	s.byID[id], s.open[c.writer] = c, c
	return c
}

func (s *stage) append(c *stagedChunk, slot stagedSlot) {
	c.slots = append(c.slots, slot)
	s.blocks++
	if c.sealed == 0 {
		s.openBlocks++
	}
}

func (s *stage) seal(c *stagedChunk) {
	if c.sealed == 0 {
		s.seals++
		c.sealed = s.seals
		s.openBlocks -= len(c.slots)
		delete(s.open, c.writer)
	}
}

func (s *stage) sealAll() {
	for _, c := range s.chunks {
		s.seal(c)
	}
}

// forget drops the chunks that have been taken out of byID.
func (s *stage) forget() {
	s.chunks = slices.DeleteFunc(s.chunks, func(c *stagedChunk) bool {
		if s.byID[c.id] != nil {
			return false
		}
		s.blocks -= len(c.slots)
		c.release()
		return true
	})
}

// block returns the data of a staged slot, or nil.
func (s *stage) block(p pointer.Pointer) *block {
	if c := s.byID[p.ID]; c != nil && int(p.Slot) < len(c.slots) {
		return c.slots[p.Slot].data
	}
	return nil
}

// stageBlock gives a block the next slot of its writer's open chunk, whose
// entry the caller has fetched.
func (p *Pool) stageBlock(w writer, slot stagedSlot) pointer.Pointer {
	c := p.stage.open[w]
	if c == nil {
		c = p.stage.add(p.ids.newChunk(), w)
		p.chunks.Open(c.id, w.volume, w.region)
		p.journal.logChunk(c)
	}
	to := pointer.Pointer{Kind: pointer.Block, ID: c.id, Slot: pointer.Slot(len(c.slots)), Value: slot.checksum}
	p.chunks.Append(c.id)
	p.stage.append(c, slot)
	if len(c.slots) >= p.sizes().chunkSlots {
		p.stage.seal(c)
	}
	return to
}

// sealIfCrowded seals the small chunks of many writers, which then share slabs,
// and has the sealed ones written.
func (p *Pool) sealIfCrowded() {
	if p.stage.openBlocks >= p.sizes().stagedBlocks/2 {
		p.stage.sealAll()
	}
	if p.stage.kickedAt != p.stage.seals {
		p.stage.kickedAt = p.stage.seals
		p.background.slabs.kick()
	}
}
