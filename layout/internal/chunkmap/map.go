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
}

// New returns a map with no slabs.
func New(cache *pages.Cache) *Map {
	return &Map{cache: cache, Slabs: Table{byID: map[slab.ID]*Slab{}}}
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

// Location is where a slot is stored.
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
	if place, ok := e.FirstPlace(row); ok {
		l.Slab = m.Slabs.byID[e.Slab(place)]
		l.Offset, l.Length = e.Extent(place, row)
	}
	return l
}

// StoredBytes is the slot's length as it is stored now.
func (l Location) StoredBytes() int64 {
	if l.Slab == nil {
		return pointer.BlockBytes
	}
	return int64(l.Length)
}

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

// Retain adds a reference to a fetched slot.
func (m *Map) Retain(p pointer.Pointer) {
	page, row := m.fetched(p)
	e := Entry(m.cache.Edit(page))
	e.setRefs(row, e.Refs(row)+1)
}

// Share is Retain for a reference from a new place.
func (m *Map) Share(p pointer.Pointer) {
	m.Retain(p)
	page, _ := m.fetched(p)
	m.cache.Edit(page)[22] = 1
}

// Release takes a reference from a fetched slot.
func (m *Map) Release(p pointer.Pointer) {
	page, row := m.fetched(p)
	e := Entry(m.cache.Edit(page))
	if e.setRefs(row, e.Refs(row)-1); e.Refs(row) > 0 {
		return
	}
	e.setCounts(e.Rows(), e.Live()-1, e.Places())
	for place := range e.Places() {
		if _, length := e.Extent(place, row); length > 0 {
			m.Slabs.addLive(e.Slab(place), -Cost(length))
		}
	}
	if e.Live() == 0 && !e.Staged() {
		m.cache.Replace(page, nil)
	}
}

// Cost is the room that a slot of this stored length takes in its slab.
func Cost(length uint16) int64 { return int64(length) + slab.SlotBytes }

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
	m.cache.Replace(page, Entry(m.cache.Edit(page)).withRow())
}

// Move is some slots of a chunk that a new slab takes over.
type Move struct {
	Chunk pointer.ID
	// From is the slab that held them, or 0 for a staged chunk, which moves whole.
	From  slab.ID
	Slots []slab.Slot
}

// Switch enters a new slab and points the chunks at it, all at once or not at
// all. Slots that have died meanwhile stay dead. to is nil if staged chunks
// had no slot left to store.
func (m *Map) Switch(to *Slab, moves []Move) error {
	var missed error
	for _, move := range moves {
		if _, err := m.Entry(move.Chunk); err != nil {
			missed = err
		}
	}
	if missed != nil {
		return missed
	}
	if to == nil {
		to = &Slab{}
	} else {
		m.Slabs.add(to)
		defer m.Slabs.addLive(to.ID, 0) // It is retired at once if nothing in it lives.
	}
	for _, move := range moves {
		if page, _ := m.cache.Find(Key(move.Chunk)); page != nil {
			m.move(page, move, to)
		}
	}
	return nil
}

func (m *Map) move(page *pages.Page, move Move, to *Slab) {
	e := Entry(page.Bytes())
	var arrived, left int64
	for _, s := range move.Slots {
		row, live := e.Row(s.Number)
		if !live {
			continue
		}
		arrived += Cost(s.Length)
		for place := range e.Places() {
			if _, length := e.Extent(place, row); length > 0 && e.Slab(place) == move.From {
				left += Cost(length)
			}
		}
	}
	if arrived > 0 {
		m.Slabs.addLive(to.ID, arrived)
	}
	if left > 0 {
		m.Slabs.addLive(move.From, -left)
	}
	var next Entry
	if e.Live() > 0 {
		next = e.moved(move.From, to.ID, to.Region, move.Slots)
	}
	m.cache.Replace(page, next)
}
