package chunkmap

import (
	"fmt"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/raid"
)

// The kinds of home of a slab.
const (
	onDevices = iota + 1
	inObject
)

// Cloud is the tier of objects, below those of devices.
const Cloud = raid.HDD + 1

// Slab is what the catalog knows of a slab. It is stored as fields:
//
//	integers  live bytes, region, time used, time held until, first and last backup,
//	          filled bytes, time written, kind of home
//	and then, on devices:  integer header frames, bytes placement
//	or in an object:       integers account, length and origin mask, bytes locator
type Slab struct {
	ID slab.ID
	// Placement is unset, and Object set, for a slab in the cloud.
	Placement raid.Placement
	Object    *Object
	// Written is when its newest block was first stored, in Unix milliseconds.
	Written      int64
	HeaderFrames int32
	// Filled is the cost of all its slots.
	Filled int32
	// Marks of a slab in a Table are changed through Table.Mark.
	Marks

	live     int32
	position int32 // in its list in the Table
	pins     atomic.Int32
	// Reads and Cached count the random reads of its blocks, and the blocks put
	// into the read cache. They are halved now and then, and not stored.
	Reads, Cached atomic.Uint32
	dirty         bool
	// Stuck is set if the mover could not read the slab, or its object is lost.
	Stuck bool
	// Shed says that a lost object is no slot's spare copy any more, and
	// Arriving that the object is of a restore that is under way.
	Shed, Arriving bool
}

// Marks is the part of a slab's record that changes.
type Marks struct {
	Region uint32
	// Used is when hosts last wrote it or read it at random. For an object with no
	// live slot it is when the last died, or 0 if none ever lived.
	Used Second
	// HeldUntil keeps it on the tier to which the user has moved it.
	HeldUntil Second
	// FirstBackup and LastBackup are the first and the last that needed the object, or 0.
	FirstBackup, LastBackup uint32
}

// Second is a Unix time.
type Second uint32

// SecondOf rounds a time down.
func SecondOf(t time.Time) Second { return Second(min(max(t.Unix(), 0), math.MaxUint32)) }

// Time is the start of the second.
func (s Second) Time() time.Time { return time.Unix(int64(s), 0) }

// Object is the home of a slab in the cloud.
type Object struct {
	Account uint32
	// OriginMask turns the origin of a chunk in the object's header into the one
	// that it has in this pool, by exclusive or. It is 0 unless the object was restored.
	OriginMask uint32
	SizeBytes  int64
	Locator    []byte
}

// Tier is where the slab lies.
func (s *Slab) Tier() raid.Tier {
	if s.Object != nil {
		return Cloud
	}
	return s.Placement.Tier()
}

// Cost is the room that a slot of this stored length takes in a slab on the devices.
func Cost(length uint16) int64 { return int64(length) + slab.SlotBytes }

// cost counts every slot of an object as a whole block, as they are compressed in groups.
func (s *Slab) cost(length uint16) int64 {
	if s.Object != nil {
		return pointer.BlockBytes
	}
	return Cost(length)
}

// Live is the cost of the slots that have references.
func (s *Slab) Live() int64 { return int64(s.live) }

// Pin keeps the slab from being freed or deleted until Unpin. Only Unpin needs no lock.
func (s *Slab) Pin() { s.pins.Add(1) }

// Unpin undoes a Pin.
func (s *Slab) Unpin() { s.pins.Add(-1) }

// Pinned reports whether somebody may be using the slab.
func (s *Slab) Pinned() bool { return s.pins.Load() > 0 }

// Tag names the slab to raid.
func (s *Slab) Tag() raid.Tag { return raid.Tag{Owner: uint64(s.ID), Frames: s.HeaderFrames} }

// state is all of a record that changes.
type state struct {
	Marks
	live   int32
	listed bool
}

// Encode returns the stored form of a new slab.
func (s *Slab) Encode() []byte { return s.encode(state{Marks: s.Marks, listed: true}) }

func (s *Slab) encode(at state) (b []byte) {
	if !at.listed {
		return nil
	}
	for _, v := range [...]int64{
		int64(at.live), int64(at.Region), int64(at.Used), int64(at.HeldUntil), int64(at.FirstBackup), int64(at.LastBackup),
		int64(s.Filled), s.Written,
	} {
		b = fields.AppendInt(b, v)
	}
	if o := s.Object; o != nil {
		b = fields.AppendInt(fields.AppendInt(fields.AppendInt(append(b, inObject), o.Account), o.SizeBytes), o.OriginMask)
		return fields.AppendBytes(b, o.Locator)
	}
	return fields.AppendBytes(fields.AppendInt(append(b, onDevices), int(s.HeaderFrames)), s.Placement.Encode())
}

// Claim decodes a slab and claims its space.
func Claim(pool *raid.Pool, id slab.ID, b []byte) (s *Slab, err error) {
	in := fields.NewReader(b)
	word := func() uint32 { return uint32(in.UpTo(math.MaxUint32)) }
	s = &Slab{
		ID: id, live: int32(in.UpTo(math.MaxInt32)), Marks: Marks{word(), Second(word()), Second(word()), word(), word()},
		Filled: int32(in.UpTo(math.MaxInt32)), Written: in.Int(),
	}
	switch home := in.Uint(); home {
	case onDevices:
		s.HeaderFrames = int32(in.UpTo(1 << 16))
		s.Placement, err = pool.Claim(in.Bytes(), s.Tag())
	case inObject:
		s.Object = &Object{Account: word(), SizeBytes: in.Int(), OriginMask: word(), Locator: slices.Clone(in.Bytes())}
		err = in.Err()
	default:
		err = fmt.Errorf("its kind of home, %d, is unknown to this slabd", home)
	}
	if err != nil {
		return nil, fmt.Errorf("slab %d: %w", id, err)
	}
	return s, nil
}
