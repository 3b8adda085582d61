// Package chunkmap says which slab holds each slot of each chunk, counts the
// references to every slot, and knows from them how much of each slab is live.
//
// Chunk entries are paged; the table of slabs is in memory. All of it is used
// under the lock of the page cache, and methods that return an error may end a
// step with pages.ErrMiss.
package chunkmap

import (
	"fmt"

	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
)

// Map is the chunk map.
type Map struct {
	cache *pages.Cache
	Slabs Table
	// Reused by rewrite.
	rows   []Row
	copies []Copy
}

// New returns a map with no slabs.
func New(cache *pages.Cache) *Map {
	return &Map{cache: cache, Slabs: Table{byID: map[slab.ID]*Slab{}, accounts: map[uint32]*Account{}}}
}

// Key is the catalog key of a chunk's entry.
func Key(id pointer.ID) pages.Key {
	return pages.Key{Kind: pages.Chunk, Origin: id.Origin, ID: id.Number}
}

// Entry returns a chunk's entry, or nil if none of its slots is left.
func (m *Map) Entry(id pointer.ID) (Entry, error) {
	page, err := m.cache.Find(Key(id))
	if page == nil {
		return nil, err
	}
	return page.Bytes(), nil
}

// Location is the copy from which a slot is read.
type Location struct {
	// Slab is nil if the slot is staged, or was lost with the journal.
	Slab   *Slab
	Offset uint32
	Length uint16
	Refs   uint32
	// Region is that of the slot's chunk.
	Region uint32
}

// Locate finds a slot that has references.
func (m *Map) Locate(p pointer.Pointer) (Location, error) {
	page, row, err := m.find(p)
	if err != nil {
		return Location{}, err
	}
	return m.locate(page.Bytes(), row), nil
}

// Probe is Locate for a slot that may have died, whose Refs is then 0.
func (m *Map) Probe(p pointer.Pointer) (Location, error) {
	e, err := m.Entry(p.ID)
	if e != nil {
		if row, live := e.Row(p.Slot); live {
			return m.locate(e, row), nil
		}
	}
	return Location{}, err
}

func (m *Map) locate(e Entry, row int) Location {
	l := Location{Refs: e.Refs(row), Region: e.Region()}
	if c, ok := e.Copy(row, 0); ok {
		l.Slab, l.Offset, l.Length = m.Slabs.byID[c.Slab], c.Offset, c.Length
	}
	return l
}

// StoredBytes is the slot's length as it is stored now. In an object, it is the mean.
func (l Location) StoredBytes() int64 {
	switch {
	case l.Slab == nil:
		return pointer.BlockBytes
	case l.Remote():
		return l.Slab.Object.SizeBytes * pointer.BlockBytes / int64(l.Slab.Filled)
	}
	return int64(l.Length)
}

// Remote reports that the slot is in the cloud alone.
func (l Location) Remote() bool { return l.Slab != nil && l.Slab.Object != nil }

func (m *Map) find(p pointer.Pointer) (*pages.Page, int, error) {
	page, err := m.cache.Get(Key(p.ID))
	if err != nil {
		return nil, 0, err
	}
	row, ok := Entry(page.Bytes()).Row(p.Slot)
	if !ok {
		return nil, 0, fmt.Errorf("the catalog lacks slot %d of chunk %s", p.Slot, p.ID)
	}
	return page, row, nil
}

// Fetch succeeds once Retain and Release can be called for a slot in this step.
func (m *Map) Fetch(p pointer.Pointer) error {
	_, _, err := m.find(p)
	return err
}

func (m *Map) fetched(p pointer.Pointer) (*pages.Page, int) {
	page, row, err := m.find(p)
	if err != nil {
		panic(fmt.Sprintf("chunkmap: slot was not fetched: %v", err))
	}
	return page, row
}

// editHeader returns the start of a cached entry, for its setters.
func (m *Map) editHeader(page *pages.Page) Entry { return m.cache.Edit(page, 0, headerBytes) }

// addRefs changes the references to the slot in a row by one, and returns them.
func (m *Map) addRefs(page *pages.Page, row, n int) uint32 {
	stored := m.cache.Edit(page, headerBytes+row*rowBytes+2, 4)
	refs := le.Uint32(stored) + uint32(n)
	le.PutUint32(stored, refs)
	if refs == 0 || refs == 1 && n > 0 {
		header := m.editHeader(page)
		header.setLive(header.Live() + n)
		m.count(page.Bytes(), row, int64(n))
	}
	return refs
}

// Retain adds a reference to a fetched slot.
func (m *Map) Retain(p pointer.Pointer) {
	page, row := m.fetched(p)
	m.addRefs(page, row, +1)
}

// Share is Retain for a reference from a new place.
func (m *Map) Share(p pointer.Pointer) {
	page, row := m.fetched(p)
	m.addRefs(page, row, +1)
	m.editHeader(page).setMultiplied()
}

// Release takes a reference from a fetched slot.
func (m *Map) Release(p pointer.Pointer) {
	page, row := m.fetched(p)
	m.addRefs(page, row, -1)
	if e := Entry(page.Bytes()); e.Live() == 0 && !e.Staged() {
		m.cache.Replace(page, nil)
	}
}

// count adds the slot in a row to the live bytes of its slabs, or takes it away.
func (m *Map) count(e Entry, row int, sign int64) {
	for c := range e.Copies(row) {
		s := m.Slabs.byID[c.Slab]
		m.Slabs.addLive(s, sign*s.cost(c.Length))
	}
}

// Open enters a new, staged chunk.
func (m *Map) Open(id pointer.ID, volume uint64, region uint32) {
	m.cache.Create(Key(id), newEntry(volume, region, 16))
}

// Append gives a staged chunk its next slot, with one reference. Entry must
// have returned the chunk in this step.
func (m *Map) Append(id pointer.ID) {
	page, err := m.cache.Get(Key(id))
	if err != nil {
		panic(fmt.Sprintf("chunkmap: chunk was not fetched: %v", err))
	}
	slot := Entry(page.Bytes()).Rows()
	le.PutUint16(m.cache.Extend(page, rowBytes), uint16(slot))
	m.editHeader(page).setRows(slot + 1)
	m.addRefs(page, slot, +1)
}
