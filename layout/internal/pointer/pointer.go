// Package pointer is the format of the entries of a volume's tree.
package pointer

import (
	"cmp"
	"encoding/binary"
	"fmt"
)

// BlockBytes is the size of a block.
const BlockBytes = 4096

// ID names a chunk or a tree page. Origin is random and fresh for each pool, so
// IDs from different pools do not collide. Number has 48 bits and is never reused.
type ID struct {
	Origin uint32
	Number uint64
}

func (id ID) String() string { return fmt.Sprintf("%08x-%d", id.Origin, id.Number) }

// MaxNumber is the highest Number.
const MaxNumber = 1<<48 - 1

// Compare orders IDs by origin, and then by age.
func (id ID) Compare(other ID) int {
	return cmp.Or(cmp.Compare(id.Origin, other.Origin), cmp.Compare(id.Number, other.Number))
}

// Slot is the place of a block in its chunk.
type Slot uint16

// MaxSlots is the number of slots in a full chunk.
const MaxSlots = 1024

// Kind says what a pointer stands for.
type Kind uint8

// Hole, Zero and Foreign may stand at any level, for all the blocks below.
const (
	Hole    Kind = iota // reads as zeros
	Zero                // reads as zeros, but the host asked that it be no hole
	Block               // a slot of a chunk
	Page                // a page of the tree, one level down
	Foreign             // the same block of the LUN that the volume lies over
)

// Bytes is the length of a pointer's stored form, which is little-endian:
//
//	0   8  kind in bits 60 to 63, slot in bits 48 to 59, ID number in bits 0 to 47
//	8   4  ID origin
//	12  8  value
//
// A hole is all zeros.
const Bytes = 20

// Pointer is an entry of a tree page.
type Pointer struct {
	Kind Kind
	Slot Slot
	ID   ID
	// Value is, for a Block, the XXH3-64 of its 4 KiB before compression. For a
	// Page it is the number of Block pointers below.
	Value uint64
}

// Decode reads a pointer from the start of b.
func Decode(b []byte) Pointer {
	_ = b[Bytes-1]
	head := binary.LittleEndian.Uint64(b)
	return Pointer{
		Kind: Kind(head >> 60), Slot: Slot(head >> 48 & 0xfff),
		ID: ID{binary.LittleEndian.Uint32(b[8:]), head & MaxNumber}, Value: binary.LittleEndian.Uint64(b[12:]),
	}
}

// Put writes p at the start of b.
func (p Pointer) Put(b []byte) {
	_ = b[Bytes-1]
	binary.LittleEndian.PutUint64(b, uint64(p.Kind)<<60|uint64(p.Slot)<<48|p.ID.Number)
	binary.LittleEndian.PutUint32(b[8:], p.ID.Origin)
	binary.LittleEndian.PutUint64(b[12:], p.Value)
}

// Append appends p's stored form.
func (p Pointer) Append(b []byte) []byte {
	b = append(b, make([]byte, Bytes)...)
	p.Put(b[len(b)-Bytes:])
	return b
}

// AsForeign is the pointer of a block that has been destaged. If a snapshot
// keeps its slot, it goes on naming that, without a reference, so that the two
// are known to be the same.
func (p Pointer) AsForeign(slotKept bool) Pointer {
	if !slotKept {
		p = Pointer{}
	}
	p.Kind = Foreign
	return p
}

// Destaged is the slot that a foreign pointer names, or else p itself.
func (p Pointer) Destaged() Pointer {
	if p.Kind == Foreign && p.ID != (ID{}) {
		p.Kind = Block
	}
	return p
}

// Mapped is the number of blocks with slots that p stands for.
func (p Pointer) Mapped() int64 {
	switch p.Kind {
	case Block:
		return 1
	case Page:
		return int64(p.Value)
	default:
		return 0
	}
}
