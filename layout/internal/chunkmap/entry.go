package chunkmap

import (
	"encoding/binary"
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
//	20  2  places
//	22  2  1 if a slot has been pointed at from a second place in a volume, else 0
//	24     for each row, in order of slot: 2 slot, 4 references
//	then   for each place: 8 slab, and for each row: 4 offset, 2 stored length
//
// A length of 0 says that the slot is not in that slab, so a place is a set of
// slots. Rows without references are dropped whenever the chunk is placed, so
// the entry of a nearly empty chunk is small.
type Entry []byte

const (
	headerBytes = 24
	rowBytes    = 6
	placeBytes  = 8
)

var le = binary.LittleEndian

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

// Places is the number of slabs that the entry lists.
func (e Entry) Places() int { return int(le.Uint16(e[20:])) }

// Multiplied reports that some slot may be shared other than by copying its range.
func (e Entry) Multiplied() bool { return e[22] == 1 }

// Slot is the slot in a row.
func (e Entry) Slot(row int) pointer.Slot {
	return pointer.Slot(le.Uint16(e[headerBytes+row*rowBytes:]))
}

// Refs is the number of references to the slot in a row.
func (e Entry) Refs(row int) uint32 { return le.Uint32(e[headerBytes+row*rowBytes+2:]) }

func (e Entry) setRefs(row int, refs uint32) { le.PutUint32(e[headerBytes+row*rowBytes+2:], refs) }

func (e Entry) setCounts(rows, live, places int) {
	le.PutUint16(e[16:], uint16(rows))
	le.PutUint16(e[18:], uint16(live))
	le.PutUint16(e[20:], uint16(places))
}

// Row finds the row of a slot that has references.
func (e Entry) Row(slot pointer.Slot) (int, bool) {
	row := int(slot)
	if rows := e.Rows(); row >= rows || e.Slot(row) != slot {
		if row = sort.Search(min(rows, row), func(i int) bool { return e.Slot(i) >= slot }); row == rows {
			return 0, false
		}
	}
	return row, e.Slot(row) == slot && e.Refs(row) > 0
}

func (e Entry) place(place int) []byte {
	rows := e.Rows()
	return e[headerBytes+rows*rowBytes+place*(placeBytes+rows*rowBytes):]
}

// Slab is the slab of a place.
func (e Entry) Slab(place int) slab.ID { return slab.ID(le.Uint64(e.place(place))) }

// Extent is where the slot in a row lies in the slab of a place.
func (e Entry) Extent(place, row int) (offset uint32, length uint16) {
	b := e.place(place)[placeBytes+row*rowBytes:]
	return le.Uint32(b), le.Uint16(b[4:])
}

// FirstPlace is the place from which the slot in a row is read.
func (e Entry) FirstPlace(row int) (int, bool) {
	for place := range e.Places() {
		if _, length := e.Extent(place, row); length > 0 {
			return place, true
		}
	}
	return 0, false
}

// WellFormed reports whether the entry has the length that its counts call for.
func (e Entry) WellFormed() bool {
	return len(e) >= headerBytes && len(e) == headerBytes+e.Rows()*rowBytes+e.Places()*(placeBytes+e.Rows()*rowBytes)
}

func newEntry(volume uint64, region uint32, expectedRows int) Entry {
	e := make(Entry, headerBytes, headerBytes+expectedRows*rowBytes)
	le.PutUint64(e, volume)
	le.PutUint32(e[12:], region)
	return e
}

// withRow appends the next slot of a staged chunk, with one reference.
func (e Entry) withRow() Entry {
	rows := e.Rows()
	e.setCounts(rows+1, e.Live()+1, 0)
	return le.AppendUint32(le.AppendUint16(e, uint16(rows)), 1)
}

// moved is the entry after some slots have gone from one slab, or from staging
// if from is 0, into another. Places with nothing left in them are dropped.
func (e Entry) moved(from, to slab.ID, region uint32, slots []slab.Slot) Entry {
	next := make(Entry, 0, headerBytes+e.Live()*rowBytes+(placeBytes+e.Live()*rowBytes))
	next = append(next, e[:headerBytes]...)
	le.PutUint32(next[8:], e.Generation()+1)
	le.PutUint32(next[12:], region)
	rows := make([]int, 0, e.Live())
	arrivals := make([]slab.Slot, 0, e.Live()) // by new row, with no length for a slot that stays
	for row := range e.Rows() {
		if e.Refs(row) == 0 {
			continue
		}
		for len(slots) > 0 && slots[0].Number < e.Slot(row) {
			slots = slots[1:]
		}
		rows, arrivals = append(rows, row), append(arrivals, slab.Slot{})
		if len(slots) > 0 && slots[0].Number == e.Slot(row) {
			arrivals[len(rows)-1] = slots[0]
		}
		next = append(next, e[headerBytes+row*rowBytes:][:rowBytes]...)
	}
	places := 0
	addPlace := func(id slab.ID, extent func(i int) (uint32, uint16)) {
		start, used := len(next), false
		next = le.AppendUint64(next, uint64(id))
		for i := range rows {
			offset, length := extent(i)
			next, used = le.AppendUint16(le.AppendUint32(next, offset), length), used || length > 0
		}
		if places++; !used {
			next, places = next[:start], places-1
		}
	}
	addPlace(to, func(i int) (uint32, uint16) { return arrivals[i].Offset, arrivals[i].Length })
	for place := range e.Places() {
		addPlace(e.Slab(place), func(i int) (uint32, uint16) {
			if e.Slab(place) == from && arrivals[i].Length > 0 {
				return 0, 0
			}
			return e.Extent(place, rows[i])
		})
	}
	next.setCounts(len(rows), len(rows), places)
	return next
}
