package tree

import (
	"encoding/binary"

	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/layout/internal/pointer"
)

// Level is the height of a page in its tree.
type Level int

// Every tree has all levels, whatever its volume's size.
const (
	Range  Level = iota // 512 blocks, 2 MiB
	Extent              // 32 ranges, 64 MiB
	_                   // 128 extents, 8 GiB
	_                   // 1 TiB
	Top                 // 256 TiB
)

// shifts is, by level, the log of the number of blocks under one entry. The
// last is for the root pointer.
var shifts = [Top + 2]uint{0, 9, 14, 21, 28, 36}

// The number of blocks in a range, an extent and a tree.
const (
	RangeBlocks  = 1 << 9
	ExtentBlocks = 1 << 14
	MaxBlocks    = 1 << 36
)

// Blocks is the number of blocks under a page of this level.
func (l Level) Blocks() int64 { return 1 << shifts[l+1] }

func (l Level) entries() int { return 1 << (shifts[l+1] - shifts[l]) }

func (l Level) index(block int64) int { return int(block>>shifts[l]) & (l.entries() - 1) }

// Node is a tree's page in the catalog. Its integers are little-endian.
//
//	0   4  references, from other pages and from volumes
//	4   4  region, for an extent
//	8   1  level
//	9   7  zero
//	16     pointers
type Node []byte

const headerBytes = 16

func newNode(level Level, region uint32, fill pointer.Kind) Node {
	n := make(Node, headerBytes+level.entries()*pointer.Bytes)
	n.setRefs(1)
	n[8] = byte(level)
	if level == Extent {
		n.setRegion(region)
	}
	if fill != pointer.Hole {
		for i := range n.Len() {
			pointer.Pointer{Kind: fill}.Put(n[headerBytes+i*pointer.Bytes:])
		}
	}
	return n
}

// Key is the catalog key of a page.
func Key(id pointer.ID) pages.Key {
	return pages.Key{Kind: pages.Tree, Origin: id.Origin, ID: id.Number}
}

// Refs is the number of pointers to the page.
func (n Node) Refs() uint32 { return binary.LittleEndian.Uint32(n) }

// Region is the region of an extent.
func (n Node) Region() uint32 { return binary.LittleEndian.Uint32(n[4:]) }

// Level is the page's level.
func (n Node) Level() Level { return Level(n[8]) }

// Len is the number of pointers in the page.
func (n Node) Len() int { return (len(n) - headerBytes) / pointer.Bytes }

// At is one of the page's pointers.
func (n Node) At(i int) pointer.Pointer { return pointer.Decode(n[headerBytes+i*pointer.Bytes:]) }

// WellFormed reports whether the page has the length that its level calls for.
func (n Node) WellFormed() bool {
	return len(n) >= headerBytes && n.Level() <= Top && len(n) == headerBytes+n.Level().entries()*pointer.Bytes
}

func (n Node) setRefs(refs uint32) { binary.LittleEndian.PutUint32(n, refs) }

func (n Node) setRegion(region uint32) { binary.LittleEndian.PutUint32(n[4:], region) }

// editHeader returns the start of a cached page, for setRefs and setRegion.
func (f *Forest) editHeader(page *pages.Page) Node { return f.Cache.Edit(page, 0, 8) }

// editPointers returns the stored form of some of a cached page's pointers.
func (f *Forest) editPointers(page *pages.Page, first, n int) []byte {
	return f.Cache.Edit(page, headerBytes+first*pointer.Bytes, n*pointer.Bytes)
}

// uniform reports whether the page has only holes, only zeros, or only foreign blocks that name no slot.
func (n Node) uniform() (pointer.Kind, bool) {
	kind := n.At(0).Kind
	if kind == pointer.Block || kind == pointer.Page {
		return kind, false
	}
	for i := n.Len() - 1; i >= 0; i-- {
		if n.At(i) != (pointer.Pointer{Kind: kind}) {
			return kind, false
		}
	}
	return kind, true
}
