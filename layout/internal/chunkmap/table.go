package chunkmap

import (
	"time"

	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/raid"
)

// Table is the slabs on the devices that have live slots, and all objects. An
// object with no live slot is being sent, or is waiting to be deleted: so those
// are the transfer log.
type Table struct {
	byID           map[slab.ID]*Slab
	local, objects []*Slab
	dirty          []frozenSlab
	retired        []*Slab

	liveBytes, retiredBytes int64
	storedBytes             [Cloud + 1]int64
	accounts                map[uint32]*Account
}

// Account sums up the objects of one account.
type Account struct {
	Objects int
	// LiveBytes is the part of StoredBytes that live slots account for.
	StoredBytes, LiveBytes int64
}

// Load enters a slab of the catalog.
func (t *Table) Load(s *Slab) {
	t.enter(s)
	if s.Object == nil {
		t.liveBytes += s.Live()
	}
}

// Add enters a new slab, with no live slot.
func (t *Table) Add(s *Slab) {
	t.touch(s)
	t.enter(s)
}

// Get returns a slab, or nil.
func (t *Table) Get(id slab.ID) *Slab { return t.byID[id] }

// All lists the slabs on the devices. When one goes, the last takes its place.
func (t *Table) All() []*Slab { return t.local }

// Objects lists the slabs in the cloud, in the manner of All.
func (t *Table) Objects() []*Slab { return t.objects }

// LiveBytes is the sum of Live on the devices.
func (t *Table) LiveBytes() int64 { return t.liveBytes }

// StoredBytes is the length of the slabs on a tier.
func (t *Table) StoredBytes(tier raid.Tier) int64 { return t.storedBytes[tier] }

// Account sums up an account's objects.
func (t *Table) Account(number uint32) Account {
	if a := t.accounts[number]; a != nil {
		return *a
	}
	return Account{}
}

// RetiredBytes is the space that the next consistency point will free.
func (t *Table) RetiredBytes() int64 { return t.retiredBytes }

// Dirty reports whether Freeze has anything to return.
func (t *Table) Dirty() bool { return len(t.dirty) > 0 }

// Mark returns a slab's marks, for changing.
func (t *Table) Mark(s *Slab) *Marks {
	t.touch(s)
	return &s.Marks
}

// Drop forgets an object that has no live slot.
func (t *Table) Drop(s *Slab) {
	if t.byID[s.ID] == s {
		t.touch(s)
		t.remove(s)
	}
}

func (t *Table) list(s *Slab) *[]*Slab {
	if s.Object != nil {
		return &t.objects
	}
	return &t.local
}

func (t *Table) enter(s *Slab) {
	list := t.list(s)
	s.position, *list, t.byID[s.ID] = int32(len(*list)), append(*list, s), s
	t.countStored(s, +1)
}

func (t *Table) remove(s *Slab) {
	list := t.list(s)
	last := (*list)[len(*list)-1]
	(*list)[s.position], last.position = last, s.position
	*list = (*list)[:len(*list)-1]
	delete(t.byID, s.ID)
	t.countStored(s, -1)
}

func (t *Table) countStored(s *Slab, sign int64) {
	o := s.Object
	if o == nil {
		t.storedBytes[s.Tier()] += sign * s.Placement.Len()
		return
	}
	a := t.accounts[o.Account]
	if a == nil {
		a = new(Account)
		t.accounts[o.Account] = a
	}
	t.storedBytes[Cloud] += sign * o.SizeBytes
	a.Objects += int(sign)
	a.StoredBytes += sign * o.SizeBytes
	a.LiveBytes += sign * s.liveObjectBytes()
}

func (s *Slab) liveObjectBytes() int64 {
	return s.Object.SizeBytes * s.Live() / max(int64(s.Filled), 1)
}

func (t *Table) stateOf(s *Slab) state { return state{s.Marks, s.live, t.byID[s.ID] == s} }

// touch must come before any change to a slab's record.
func (t *Table) touch(s *Slab) {
	if !s.dirty {
		s.dirty = true
		t.dirty = append(t.dirty, frozenSlab{slab: s, before: t.stateOf(s)})
	}
}

func (t *Table) addLive(s *Slab, bytes int64) {
	t.touch(s)
	if s.Object != nil {
		before := s.liveObjectBytes()
		if s.live += int32(bytes); s.live == 0 {
			s.Used = SecondOf(time.Now())
		}
		t.accounts[s.Object.Account].LiveBytes += s.liveObjectBytes() - before
		return
	}
	t.liveBytes += bytes
	if s.live += int32(bytes); s.live == 0 {
		t.remove(s)
		t.retired = append(t.retired, s)
		t.retiredBytes += s.Placement.SpaceBytes()
	}
}

// Frozen is the state of the changed slabs at a consistency point.
type Frozen struct {
	changed []frozenSlab
	// Retired is the slabs to free once the point is durable.
	Retired []*Slab
}

type frozenSlab struct {
	slab          *Slab
	before, after state
}

// Freeze captures what has changed since it was last called.
func (t *Table) Freeze() Frozen {
	f := Frozen{t.dirty, t.retired}
	for i, c := range f.changed {
		f.changed[i].after, c.slab.dirty = t.stateOf(c.slab), false
	}
	t.dirty, t.retired, t.retiredBytes = nil, nil, 0
	return f
}

// Changes encodes the frozen state, and needs no lock.
func (f Frozen) Changes() []pages.Change {
	changes := make([]pages.Change, len(f.changed))
	for i, c := range f.changed {
		changes[i] = pages.Change{Key: pages.Key{Kind: pages.Slab, ID: uint64(c.slab.ID)}, Old: c.slab.encode(c.before), New: c.slab.encode(c.after)}
	}
	return changes
}
