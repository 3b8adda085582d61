// Package slab is the format of a slab: a header in frames, and then blocks
// packed end to end, in the header's order. With its header, a slab can be
// verified and its blocks traced to their volumes without the catalog.
package slab

import (
	"encoding/binary"
	"fmt"

	"github.com/zeebo/xxh3"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout/internal/frames"
	"github.com/slabd/slabd/layout/internal/pointer"
)

// Version is the format of the slabs that this code writes.
const Version = 1

const (
	magic      = "slabdSLB"
	fixedBytes = 40
	chunkBytes = 28
	// SlotBytes is what each slot adds to a header.
	SlotBytes = 20
)

// ID names a slab. It is never reused.
type ID uint64

// Header describes a slab. Its fields have fixed widths, so that its length is
// known before the blocks are packed, and are little-endian:
//
//	8  "slabdSLB"        then for each chunk:     then for each of its slots:
//	4  format version    4  origin                2  slot
//	4  number of chunks  8  number                2  stored length
//	16 pool ID           8  volume                8  block of the volume
//	8  slab ID           4  generation            8  checksum of the block
//	                     4  number of slots
//
// Its frames are seeded with the XXH3-64 of the pool ID, seeded with the slab ID.
// A slot's offset is the header's length in frames plus the stored lengths before it.
type Header struct {
	Pool   [16]byte
	ID     ID
	Chunks []Chunk
}

// Chunk is the part of a chunk that a slab holds.
type Chunk struct {
	ID pointer.ID
	// Volume wrote the chunk, though others may share it.
	Volume uint64
	// Generation counts the times that the chunk has been placed.
	Generation uint32
	Slots      []Slot // in order of number
}

// Slot is one stored block.
type Slot struct {
	Number pointer.Slot
	Length uint16
	Offset uint32
	// Block is the place in the volume that the slot was written for.
	Block    int64
	Checksum uint64
}

// Seed is the seed of the header's frames.
func (h *Header) Seed() uint64 { return xxh3.HashSeed(h.Pool[:], uint64(h.ID)) }

// Frames is the length of the header.
func (h *Header) Frames() int {
	n := fixedBytes
	for _, c := range h.Chunks {
		n += chunkBytes + len(c.Slots)*SlotBytes
	}
	return frames.Count(n)
}

// Put writes the header's frames at the start of a slab.
func (h *Header) Put(slab []byte) {
	le := binary.LittleEndian
	b := append(make([]byte, 0, h.Frames()*frames.Bytes), magic...)
	b = le.AppendUint32(le.AppendUint32(b, Version), uint32(len(h.Chunks)))
	b = le.AppendUint64(append(b, h.Pool[:]...), uint64(h.ID))
	for _, c := range h.Chunks {
		b = le.AppendUint64(le.AppendUint64(le.AppendUint32(b, c.ID.Origin), c.ID.Number), c.Volume)
		b = le.AppendUint32(le.AppendUint32(b, c.Generation), uint32(len(c.Slots)))
		for _, s := range c.Slots {
			b = le.AppendUint16(le.AppendUint16(b, uint16(s.Number)), s.Length)
			b = le.AppendUint64(le.AppendUint64(b, uint64(s.Block)), s.Checksum)
		}
	}
	frames.Put(slab, b, h.Seed())
}

// Decode reads a header from the payload of its frames.
func Decode(payload []byte) (*Header, error) {
	le, in := binary.LittleEndian, fields.NewReader(payload)
	malformed := fmt.Errorf("slab header: %w", fields.ErrMalformed)
	b := in.Take(fixedBytes)
	if b == nil || string(b[:8]) != magic {
		return nil, malformed
	}
	if v := le.Uint32(b[8:]); v != Version {
		return nil, fmt.Errorf("slab format version %d is unknown to this slabd", v)
	}
	h := &Header{Pool: [16]byte(b[16:]), ID: ID(le.Uint64(b[32:]))}
	offset := uint32(frames.Count(len(payload)) * frames.Bytes)
	for range le.Uint32(b[12:]) {
		if b = in.Take(chunkBytes); b == nil || le.Uint32(b[24:]) > pointer.MaxSlots {
			return nil, malformed
		}
		c := Chunk{
			ID: pointer.ID{Origin: le.Uint32(b), Number: le.Uint64(b[4:])}, Volume: le.Uint64(b[12:]),
			Generation: le.Uint32(b[20:]), Slots: make([]Slot, le.Uint32(b[24:])),
		}
		for i := range c.Slots {
			if b = in.Take(SlotBytes); b == nil || le.Uint16(b[2:]) > pointer.BlockBytes {
				return nil, malformed
			}
			c.Slots[i] = Slot{
				Number: pointer.Slot(le.Uint16(b)), Length: le.Uint16(b[2:]), Offset: offset,
				Block: int64(le.Uint64(b[4:])), Checksum: le.Uint64(b[12:]),
			}
			offset += uint32(c.Slots[i].Length)
		}
		h.Chunks = append(h.Chunks, c)
	}
	return h, nil
}
