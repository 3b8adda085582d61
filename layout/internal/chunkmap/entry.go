package chunkmap

import (
	"encoding/binary"
	"slices"
	"sort"

	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
)

// Entry is a chunk's page in the catalog. Its integers are little-endian.
//
//	0   8  volume that wrote the chunk
//	8   4  generation: 0 while the chunk is staged, and one more each time it is placed
//	12  4  region
//	16  2  rows
//	18  2  rows that have references
//	20  2  slabs
//	22  1  1 if a slot has been pointed at from a second place in a volume, else 0
//	23  1  layers: the most copies that a slot has
//	24     for each row, in order of slot: 2 slot, 4 references
//	then   for each slab: 8 ID
//	then   for each layer, and in it for each row, a copy: 4 offset, 2 length,
//	       and where there are several slabs, 2 which of them
//
// A length of 0 ends a slot's copies. One on the devices, of which there is at
// most one, comes first. Rows without references are dropped whenever the chunk
// is placed, so the entry of a nearly empty chunk is small.
type Entry []byte

const (
	headerBytes = 24
	rowBytes    = 6
	slabBytes   = 8
)

var le = binary.LittleEndian

// Copy is where a slab has a slot. In an object, the Cloud gives the two numbers their meaning.
type Copy struct {
	Slab   slab.ID
	Offset uint32
	Length uint16
}

// Row is a slot and its copies.
type Row struct {
	Slot   pointer.Slot
	Copies []Copy
	refs   uint32
}

// Volume is the volume that wrote the chunk.
func (e Entry) Volume() uint64 { return le.Uint64(e) }

// Generation is the number of times that the chunk has been placed.
func (e Entry) Generation() uint32 { return le.Uint32(e[8:]) }

// Staged reports that the chunk is in no slab yet.
func (e Entry) Staged() bool { return e.Generation() == 0 }

// Region is the region that the chunk was last written or placed for.
func (e Entry) Region() uint32 { return le.Uint32(e[12:]) }

// Rows is the number of slots that the entry lists.
func (e Entry) Rows() int { return int(le.Uint16(e[16:])) }

// Live is the number of slots that have references.
func (e Entry) Live() int { return int(le.Uint16(e[18:])) }

// Slabs is the number of slabs that the entry lists. Some may be gone, with all their slots.
func (e Entry) Slabs() int { return int(le.Uint16(e[20:])) }

// Multiplied reports that some slot may be shared other than by copying its range.
func (e Entry) Multiplied() bool { return e[22] == 1 }

func (e Entry) layers() int { return int(e[23]) }

// Doubled reports that some slot has more than one copy.
func (e Entry) Doubled() bool { return e.layers() > 1 }

// Cost is the room that the first copies of the live slots take, if they are on the devices.
func (e Entry) Cost() (n int64) {
	for row := range e.Rows() {
		if c, ok := e.Copy(row, 0); ok && e.Refs(row) > 0 {
			n += Cost(c.Length)
		}
	}
	return n
}

// Slot is the slot in a row.
func (e Entry) Slot(row int) pointer.Slot {
	return pointer.Slot(le.Uint16(e[headerBytes+row*rowBytes:]))
}

// Refs is the number of references to the slot in a row.
func (e Entry) Refs(row int) uint32 { return le.Uint32(e[headerBytes+row*rowBytes+2:]) }

func (e Entry) setRows(rows int) { le.PutUint16(e[16:], uint16(rows)) }

func (e Entry) setMultiplied() { e[22] = 1 }

func (e Entry) setLive(live int) { le.PutUint16(e[18:], uint16(live)) }

func (e Entry) setRegion(region uint32) { le.PutUint32(e[12:], region) }

// Row finds the row of a slot that has references.
func (e Entry) Row(slot pointer.Slot) (int, bool) {
	row, listed := e.listed(slot)
	return row, listed && e.Refs(row) > 0
}

func (e Entry) listed(slot pointer.Slot) (int, bool) {
	row := int(slot)
	if rows := e.Rows(); row >= rows || e.Slot(row) != slot {
		if row = sort.Search(min(rows, row), func(i int) bool { return e.Slot(i) >= slot }); row == rows {
			return 0, false
		}
	}
	return row, e.Slot(row) == slot
}

// Slab is one of the slabs that the entry lists.
func (e Entry) Slab(i int) slab.ID {
	return slab.ID(le.Uint64(e[headerBytes+e.Rows()*rowBytes+i*slabBytes:]))
}

func copyBytes(slabs int) int {
	if slabs > 1 {
		return 8
	}
	return 6
}

// Copy is the nth copy of the slot in a row, if it has so many.
func (e Entry) Copy(row, n int) (c Copy, ok bool) {
	if n >= e.layers() {
		return c, false
	}
	rows, slabs, which := e.Rows(), e.Slabs(), 0
	b := e[headerBytes+rows*rowBytes+slabs*slabBytes+(n*rows+row)*copyBytes(slabs):]
	if slabs > 1 {
		which = int(le.Uint16(b[6:]))
	}
	c = Copy{e.Slab(which), le.Uint32(b), le.Uint16(b[4:])}
	return c, c.Length > 0
}

// Copies visits the copies of the slot in a row.
func (e Entry) Copies(row int) func(yield func(Copy) bool) {
	return func(yield func(Copy) bool) {
		for n := 0; ; n++ {
			if c, ok := e.Copy(row, n); !ok || !yield(c) {
				return
			}
		}
	}
}

// WellFormed reports whether the entry has the length that its counts call for.
func (e Entry) WellFormed() bool {
	return len(e) >= headerBytes && len(e) == entryBytes(e.Rows(), e.Slabs(), e.layers())
}

func entryBytes(rows, slabs, layers int) int {
	return headerBytes + rows*rowBytes + slabs*slabBytes + layers*rows*copyBytes(slabs)
}

func newEntry(volume uint64, region uint32, expectedRows int) Entry {
	e := make(Entry, headerBytes, headerBytes+expectedRows*rowBytes)
	le.PutUint64(e, volume)
	e.setRegion(region)
	return e
}

// placed is the next generation of the entry, with these rows.
func (e Entry) placed(rows []Row) Entry {
	var slabs []slab.ID
	layers, live := 0, 0
	for _, r := range rows {
		layers, live = max(layers, len(r.Copies)), live+int(min(r.refs, 1))
		for _, c := range r.Copies {
			if !slices.Contains(slabs, c.Slab) {
				slabs = append(slabs, c.Slab)
			}
		}
	}
	next := append(make(Entry, 0, entryBytes(len(rows), len(slabs), layers)), e[:headerBytes]...)
	le.PutUint32(next[8:], e.Generation()+1)
	next.setRows(len(rows))
	next.setLive(live)
	le.PutUint16(next[20:], uint16(len(slabs)))
	next[23] = byte(layers)
	for _, r := range rows {
		next = le.AppendUint32(le.AppendUint16(next, uint16(r.Slot)), r.refs)
	}
	for _, id := range slabs {
		next = le.AppendUint64(next, uint64(id))
	}
	for n := range layers {
		for _, r := range rows {
			c := Copy{Slab: slabs[0]}
			if n < len(r.Copies) {
				c = r.Copies[n]
			}
			if next = le.AppendUint16(le.AppendUint32(next, c.Offset), c.Length); len(slabs) > 1 {
				next = le.AppendUint16(next, uint16(slices.Index(slabs, c.Slab)))
			}
		}
	}
	return next
}
