// Package fingerprints remembers which slot last held a block with some
// checksum. It has a fixed size, forgets at will and is never stored. What it
// returns is a hint: the slot may be dead, or hold other bytes.
package fingerprints

import "github.com/slabd/slabd/layout/internal/pointer"

const (
	ways = 8
	// entryBytes is the memory that remembering one block takes.
	entryBytes = 16
)

type entry struct {
	checksum uint64
	slot     uint64 // chunk number and slot; 0 if unused
}

// Table is the index for the chunks of one origin.
type Table struct {
	origin uint32
	// Each bucket is in order of use, the latest first.
	buckets [][ways]entry
}

// New makes a table in about this much memory.
func New(origin uint32, bytes int64) *Table {
	return &Table{origin, make([][ways]entry, max(bytes/(ways*entryBytes), 1))}
}

func (t *Table) bucket(checksum uint64) *[ways]entry {
	return &t.buckets[checksum%uint64(len(t.buckets))]
}

// Find returns a pointer to a slot that had this checksum.
func (t *Table) Find(checksum uint64) (pointer.Pointer, bool) {
	b := t.bucket(checksum)
	for i, e := range b {
		if e.checksum == checksum && e.slot != 0 {
			copy(b[1:], b[:i])
			b[0] = e
			id := pointer.ID{Origin: t.origin, Number: e.slot / pointer.MaxSlots}
			return pointer.Pointer{Kind: pointer.Block, ID: id, Slot: pointer.Slot(e.slot % pointer.MaxSlots), Value: checksum}, true
		}
	}
	return pointer.Pointer{}, false
}

// Add remembers a slot, in the place of any other with its checksum.
func (t *Table) Add(p pointer.Pointer) {
	if p.ID.Origin != t.origin {
		return
	}
	b, last := t.bucket(p.Value), ways-1
	for i, e := range b {
		if e.checksum == p.Value {
			last = i
			break
		}
	}
	copy(b[1:], b[:last])
	b[0] = entry{p.Value, p.ID.Number*pointer.MaxSlots + uint64(p.Slot)}
}
