package layout

import (
	"encoding/hex"
	"slices"
	"sync"
	"time"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/raid"
)

var packers = sync.Pool{New: func() any { return new(slab.Packer) }}

// header is the start of the header of one of this pool's slabs.
func (p *Pool) header(id slab.ID) *slab.Header {
	h := &slab.Header{ID: id}
	_, _ = hex.Decode(h.Pool[:], []byte(p.raid.ID())) // raid encoded it.
	return h
}

func (p *Pool) newHeader() *slab.Header { return p.header(p.ids.newSlab()) }

// writeSlab packs and stores the slots that a header lists, preferably on a
// tier. If it lists none, there is no slab.
func (p *Pool) writeSlab(h *slab.Header, tier raid.Tier, fill func(*slab.Packer) error) (s *chunkmap.Slab, err error) {
	if !slices.ContainsFunc(h.Chunks, func(c slab.Chunk) bool { return len(c.Slots) > 0 }) {
		return nil, nil
	}
	packer := packers.Get().(*slab.Packer)
	defer packers.Put(packer)
	packer.Begin(h, raid.MaxPadding)
	if err := fill(packer); err != nil {
		return nil, err
	}
	s = &chunkmap.Slab{ID: h.ID, HeaderFrames: int32(h.Frames()), Written: time.Now().UnixMilli()}
	for _, c := range h.Chunks {
		for _, slot := range c.Slots {
			s.Filled += int32(chunkmap.Cost(slot.Length))
		}
	}
	if s.Placement, err = p.storeSlab(packer.Finish(h), s.Tag(), tier); err != nil {
		return nil, err
	}
	return s, nil
}
