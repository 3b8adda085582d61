package chunkmap

import (
	"fmt"
	"sync/atomic"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/raid"
)

// onDevices is the kind of home of a slab in parity groups. Objects and foreign
// LUNs take other numbers.
const onDevices = 1

// Slab is what the catalog knows of a slab. It is stored as fields:
//
//	integers  live bytes, region, header frames, filled bytes, time written, kind of home
//	bytes     placement
type Slab struct {
	ID        slab.ID
	Placement raid.Placement
	// Written is when its newest block was first stored, in Unix milliseconds.
	Written      int64
	Region       uint32
	HeaderFrames int32
	// Filled is the Cost of all its slots.
	Filled int32

	live, savedLive int32 // savedLive is 0 until the catalog has the slab
	position        int32 // in Table.all
	pins            atomic.Int32
	dirty           bool
	// Stuck is set if the mover could not read the slab.
	Stuck bool
}

// Live is the Cost of the slots that have references. Once it is 0, it stays so.
func (s *Slab) Live() int64 { return int64(s.live) }

// Pin keeps the slab's space from being freed until Unpin. Only Unpin needs no lock.
func (s *Slab) Pin() { s.pins.Add(1) }

// Unpin undoes a Pin.
func (s *Slab) Unpin() { s.pins.Add(-1) }

// Pinned reports whether somebody may be reading the slab.
func (s *Slab) Pinned() bool { return s.pins.Load() > 0 }

// Tag names the slab to raid.
func (s *Slab) Tag() raid.Tag { return raid.Tag{Owner: uint64(s.ID), Frames: s.HeaderFrames} }

// Encode returns the stored form of a new slab.
func (s *Slab) Encode() []byte { return s.encode(0) }

func (s *Slab) encode(live int32) []byte {
	var b []byte
	for _, v := range [...]int64{int64(live), int64(s.Region), int64(s.HeaderFrames), int64(s.Filled), s.Written, onDevices} {
		b = fields.AppendInt(b, v)
	}
	return fields.AppendBytes(b, s.Placement.Encode())
}

// Claim decodes a slab and claims its space.
func Claim(pool *raid.Pool, id slab.ID, b []byte) (s *Slab, err error) {
	const limit = 1<<31 - 1
	in := fields.NewReader(b)
	s = &Slab{
		ID: id, savedLive: int32(in.UpTo(limit)), Region: uint32(in.UpTo(limit)),
		HeaderFrames: int32(in.UpTo(1 << 16)), Filled: int32(in.UpTo(limit)), Written: in.Int(),
	}
	if home := in.Uint(); home != onDevices {
		return nil, fmt.Errorf("slab %d lies in a kind of place, %d, that is unknown to this slabd", id, home)
	}
	if s.Placement, err = pool.Claim(in.Bytes(), s.Tag()); err != nil {
		return nil, fmt.Errorf("slab %d: %w", id, err)
	}
	return s, nil
}

// Table is the slabs that have live slots.
type Table struct {
	byID    map[slab.ID]*Slab
	all     []*Slab
	dirty   []*Slab
	retired []*Slab

	liveBytes, retiredBytes int64
	storedBytes             [2]int64 // by tier
}

// Load enters a slab of the catalog.
func (t *Table) Load(s *Slab) {
	t.add(s)
	s.live = s.savedLive
	t.liveBytes += s.Live()
}

// Get returns a slab, or nil.
func (t *Table) Get(id slab.ID) *Slab { return t.byID[id] }

// All lists the slabs. When one goes, the last takes its place.
func (t *Table) All() []*Slab { return t.all }

// LiveBytes is the sum of Live.
func (t *Table) LiveBytes() int64 { return t.liveBytes }

// StoredBytes is the length of the slabs on a tier.
func (t *Table) StoredBytes(tier raid.Tier) int64 { return t.storedBytes[tier] }

// RetiredBytes is the space that the next consistency point will free.
func (t *Table) RetiredBytes() int64 { return t.retiredBytes }

// Dirty reports whether Freeze has anything to return.
func (t *Table) Dirty() bool { return len(t.dirty) > 0 }

func (t *Table) add(s *Slab) {
	s.position = int32(len(t.all))
	t.all = append(t.all, s)
	t.byID[s.ID] = s
	t.storedBytes[s.Placement.Tier()] += s.Placement.Len()
}

func (t *Table) addLive(id slab.ID, bytes int64) {
	s := t.byID[id]
	s.live += int32(bytes)
	t.liveBytes += bytes
	if !s.dirty {
		s.dirty = true
		t.dirty = append(t.dirty, s)
	}
	if s.live > 0 {
		return
	}
	last := t.all[len(t.all)-1]
	t.all[s.position], last.position = last, s.position
	t.all = t.all[:len(t.all)-1]
	delete(t.byID, id)
	t.storedBytes[s.Placement.Tier()] -= s.Placement.Len()
	t.retired = append(t.retired, s)
	t.retiredBytes += s.Placement.SpaceBytes()
}

// Frozen is the state of the changed slabs at a consistency point.
type Frozen struct {
	changed []frozenSlab
	// Retired is the slabs to free once the point is durable.
	Retired []*Slab
}

type frozenSlab struct {
	slab          *Slab
	before, after int32
}

// Freeze captures what has changed since it was last called.
func (t *Table) Freeze() Frozen {
	f := Frozen{changed: make([]frozenSlab, len(t.dirty)), Retired: t.retired}
	for i, s := range t.dirty {
		f.changed[i] = frozenSlab{s, s.savedLive, s.live}
		s.savedLive, s.dirty = s.live, false
	}
	t.dirty, t.retired, t.retiredBytes = nil, nil, 0
	return f
}

// Changes encodes the frozen state, and needs no lock.
func (f Frozen) Changes() []pages.Change {
	changes := make([]pages.Change, len(f.changed))
	for i, c := range f.changed {
		changes[i].Key = pages.Key{Kind: pages.Slab, ID: uint64(c.slab.ID)}
		if c.before > 0 {
			changes[i].Old = c.slab.encode(c.before)
		}
		if c.after > 0 {
			changes[i].New = c.slab.encode(c.after)
		}
	}
	return changes
}
