package slab

import (
	"cmp"

	"github.com/klauspost/compress/s2"
	"github.com/zeebo/xxh3"

	"github.com/slabd/slabd/layout/internal/pointer"
)

// A stored block of 4,096 bytes is raw. A shorter one is a byte that names its
// codec, and then the compressed block.
const codecS2 = 1

// worthwhileBytes is the longest that a compressed block may be. Saving less
// does not pay for decoding it on every read.
const worthwhileBytes = pointer.BlockBytes * 7 / 8

// Checksum is the checksum of a block, whatever its stored form.
func Checksum(block []byte) uint64 { return xxh3.Hash(block) }

// Expand verifies a stored block. If it is compressed, the block is now in out;
// a raw one is left where it is.
func Expand(out, stored []byte, checksum uint64) bool {
	if len(stored) == pointer.BlockBytes {
		return Checksum(stored) == checksum
	}
	if len(stored) == 0 || stored[0] != codecS2 {
		return false
	}
	if n, err := s2.DecodedLen(stored[1:]); err != nil || n != pointer.BlockBytes {
		return false
	}
	_, err := s2.Decode(out[:pointer.BlockBytes], stored[1:])
	return err == nil && Checksum(out[:pointer.BlockBytes]) == checksum
}

// Packer builds a slab in a buffer that it reuses.
type Packer struct {
	buf     []byte
	scratch []byte
	// failures counts the blocks in a row that stayed raw.
	failures int
}

// Begin starts a slab with room for its header, whose slots must all be listed.
// spare is capacity to leave after the slab's end.
func (p *Packer) Begin(h *Header, spare int) {
	start := h.Frames() * pointer.BlockBytes
	need := start + spare
	for _, c := range h.Chunks {
		for _, s := range c.Slots {
			need += cmp.Or(int(s.Length), pointer.BlockBytes) // A slot that is being moved has its length.
		}
	}
	if cap(p.buf) < need {
		p.buf = make([]byte, need+need/8)
	}
	p.buf, p.failures = p.buf[:start], 0
}

// Add appends the next slot's block, and sets its offset and length.
func (p *Packer) Add(s *Slot, block []byte, compress bool) {
	if compress {
		block = p.compress(block)
	}
	s.Offset, s.Length = uint32(len(p.buf)), uint16(len(block))
	p.buf = append(p.buf, block...)
}

func (p *Packer) compress(block []byte) []byte {
	// In a run of incompressible blocks, only some are tried.
	const patience, oneIn = 16, 8
	if p.failures++; p.failures > patience && p.failures%oneIn != 0 {
		return block
	}
	if p.scratch == nil {
		p.scratch = make([]byte, 1+s2.MaxEncodedLen(pointer.BlockBytes))
		p.scratch[0] = codecS2
	}
	n := 1 + len(s2.Encode(p.scratch[1:], block))
	if n > worthwhileBytes {
		return block
	}
	p.failures = 0
	return p.scratch[:n]
}

// Finish returns the slab, which is valid until the next Begin.
func (p *Packer) Finish(h *Header) []byte {
	h.Put(p.buf)
	return p.buf
}
