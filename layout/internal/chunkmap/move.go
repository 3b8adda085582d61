package chunkmap

import (
	"fmt"
	"slices"

	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
)

// Move is some slots of a chunk that a new slab takes over.
type Move struct {
	Chunk pointer.ID
	// From is the slab that held them, or 0 for a staged chunk, which moves whole.
	From  slab.ID
	Slots []slab.Slot // in order of number
	// Keep leaves them in From as well.
	Keep bool
	// Region, if not 0, is the chunk's from now on.
	Region uint32
}

// Switch points chunks at a new slab, all at once or not at all. A slot that has
// died meanwhile stays dead, and one that has moved stays where it is. A slab on
// the devices is entered now; an object has been already. to is nil if staged
// chunks had no slot left to store.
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
	if to != nil && to.Object == nil {
		m.Slabs.Add(to)
		defer m.Slabs.addLive(to, 0) // It is retired at once if nothing in it lives.
	}
	for _, move := range moves {
		if page, _ := m.cache.Find(Key(move.Chunk)); page != nil {
			slots := move.Slots
			m.rewrite(page, move.Region, func(r *Row) {
				for len(slots) > 0 && slots[0].Number < r.Slot {
					slots = slots[1:]
				}
				if len(slots) > 0 && slots[0].Number == r.Slot {
					m.arrive(r, move, to, Copy{to.ID, slots[0].Offset, slots[0].Length})
				}
			})
		}
	}
	return nil
}

func (m *Map) arrive(r *Row, move Move, to *Slab, c Copy) {
	from := slices.IndexFunc(r.Copies, func(old Copy) bool { return old.Slab == move.From })
	leaves, local := from >= 0 && !move.Keep, to.Object == nil
	if move.From != 0 && from < 0 && !move.Keep ||
		local && len(r.Copies) > 0 && m.Slabs.Get(r.Copies[0].Slab).Object == nil && (from != 0 || !leaves) {
		return
	}
	m.Slabs.addLive(to, to.cost(c.Length))
	if leaves {
		m.leave(r, from)
	}
	if r.Copies = append(r.Copies, c); local {
		copy(r.Copies[1:], r.Copies)
		r.Copies[0] = c
	}
}

func (m *Map) leave(r *Row, n int) {
	s := m.Slabs.Get(r.Copies[n].Slab)
	m.Slabs.addLive(s, -s.cost(r.Copies[n].Length))
	r.Copies = slices.Delete(r.Copies, n, n+1)
}

// Shed drops the copies of a chunk's slots that spare picks, but never a slot's
// last. spare is given a slot's copies, and returns which to drop or -1, until it does that.
func (m *Map) Shed(id pointer.ID, spare func(Row) int) error {
	page, err := m.cache.Find(Key(id))
	if page == nil || Entry(page.Bytes()).layers() < 2 {
		return err
	}
	m.rewrite(page, 0, func(r *Row) {
		for len(r.Copies) > 1 {
			n := spare(*r)
			if n < 0 {
				break
			}
			m.leave(r, n)
		}
	})
	return nil
}

// rewrite gives a chunk's entry its next generation, with its live rows as edit leaves them.
func (m *Map) rewrite(page *pages.Page, region uint32, edit func(*Row)) {
	e := Entry(page.Bytes())
	if e.Live() == 0 {
		m.cache.Replace(page, nil)
		return
	}
	room := e.layers() + 1
	m.rows, m.copies = m.rows[:0], slices.Grow(m.copies[:0], e.Live()*room)
	for row := range e.Rows() {
		if e.Refs(row) == 0 {
			continue
		}
		at := len(m.rows) * room
		copies := m.copies[at : at : at+room]
		for c := range e.Copies(row) {
			copies = append(copies, c)
		}
		m.rows = append(m.rows, Row{e.Slot(row), copies, e.Refs(row)})
		edit(&m.rows[len(m.rows)-1])
	}
	next := e.placed(m.rows)
	if region != 0 {
		next.setRegion(region)
	}
	m.cache.Replace(page, next)
}

// Relabel puts a chunk into a region, where it lies.
func (m *Map) Relabel(id pointer.ID, region uint32) error {
	page, err := m.cache.Find(Key(id))
	if page != nil && Entry(page.Bytes()).Region() != region {
		m.editHeader(page).setRegion(region)
	}
	return err
}

// Adopt enters a chunk that lies in objects, with no references. Revive must
// give it one in the same step, and it must not be moved until it has all.
func (m *Map) Adopt(id pointer.ID, volume uint64, region uint32, rows []Row) {
	m.cache.Create(Key(id), newEntry(volume, region, 0).placed(rows))
}

// Revivable succeeds once Revive can be called for a slot in this step.
func (m *Map) Revivable(p pointer.Pointer) error {
	e, err := m.Entry(p.ID)
	if e != nil {
		if _, listed := e.listed(p.Slot); listed {
			return nil
		}
	}
	if err == nil {
		err = fmt.Errorf("slot %d of chunk %s is in no object", p.Slot, p.ID)
	}
	return err
}

// Revive adds a reference to a slot of an adopted chunk, which may be its first.
func (m *Map) Revive(p pointer.Pointer) {
	page, _ := m.cache.Find(Key(p.ID))
	if row, _ := Entry(page.Bytes()).listed(p.Slot); m.addRefs(page, row, +1) > 1 {
		m.editHeader(page).setMultiplied()
	}
}
