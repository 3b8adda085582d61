package label

import (
	"encoding/binary"

	"github.com/zeebo/xxh3"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/raid/internal/spans"
)

const (
	rootMagic       = "slabdTOP"
	rootHeaderBytes = 40
)

// maxWidth is the most slices that a parity group can have.
const maxWidth = 19

// Root is the state of a pool, short of what lies in its slices. Every online
// device gets each root record, at both ends.
//
//	0    8  "slabdTOP"
//	8    8  checksum from byte 16 to the record's end
//	16  16  pool ID
//	32   8  length of the record, without its padding to 4 KiB
//	40      the fields below in order, as package fields writes them
//
// A list is its length and then its elements. Offsets and slice sizes are
// stored in units of 4 KiB.
type Root struct {
	Sequence uint64
	// Settled is the sequence of the latest record known to have reached every
	// online device. A device with an older one has missed writes.
	Settled   uint64
	NextGroup uint64
	Tiers     []Tier
	Devices   []Device
	Groups    []Group
	Upkeep    Upkeep
	// Payload belongs to the layer above.
	Payload []byte
}

// Tier is the shape of a tier's new parity groups. Data is 0 if it gets none.
type Tier struct {
	Data, Parity int
	SliceBytes   int64
	// Rebalance says that the tier has gained a device, which has yet to get its share.
	Rebalance bool
}

// Upkeep is the settings and the progress of rebuilding and scrubbing.
type Upkeep struct {
	BytesPerSecond int64
	Scrub          Scrub
}

// Scrub is the scrub under way, or the last. Times are Unix seconds.
type Scrub struct {
	Running bool
	// Since is when the last ended, or the pool was made.
	Started, Since int64
	// The groups from NextGroup up to EndGroup are still to be checked.
	NextGroup, EndGroup                    uint64
	CheckedBytes, RepairedBytes, LostBytes int64
}

// Standing is what the user has said of a device.
type Standing uint8

// A banned device was failed by the user. One that is leaving is being emptied,
// and one that is gone keeps only its number.
const (
	Member Standing = iota
	Banned
	Leaving
	Gone
)

// Device is what a pool knows of a device. Its place in the list is its number.
type Device struct {
	Tier      uint8
	SizeBytes int64
	// Out is set once the device has missed a write, until it is taken in again.
	Out      bool
	Standing Standing
	// Joined is the sequence of the record that last prepared to take it in.
	Joined                              uint64
	ReadErrors, ChecksumErrors, Repairs int64
	// Path is the device's last known name, for messages.
	Path string
}

// Group is a parity group.
type Group struct {
	ID      uint64
	Journal bool
	// InUse is set before anything durable refers to the group.
	InUse bool
	// Abandoned records that the pool goes on although the group is lost.
	Abandoned  bool
	Data       int
	SliceBytes int64
	Slices     []Slice
	// Kept lists, as start and length, the free rows that have room set aside
	// for them in thin devices.
	Kept []spans.Span
}

// Slice is the place of one column of a group.
type Slice struct {
	Device      int
	OffsetBytes int64
	// Stale says that it missed writes while its device was out.
	Stale bool
}

// Encode returns the stored form.
func (r *Root) Encode(pool PoolID) []byte {
	b := make([]byte, rootHeaderBytes, Bytes)
	copy(b, rootMagic)
	copy(b[16:], pool[:])
	b = fields.AppendInt(b, r.Sequence)
	b = fields.AppendInt(b, r.Settled)
	b = fields.AppendInt(b, r.NextGroup)
	b = fields.AppendInt(b, len(r.Tiers))
	for _, t := range r.Tiers {
		b = fields.AppendInt(b, t.Data)
		b = fields.AppendInt(b, t.Parity)
		b = fields.AppendInt(b, t.SliceBytes/Bytes)
		b = fields.AppendBool(b, t.Rebalance)
	}
	b = fields.AppendInt(b, len(r.Devices))
	for _, d := range r.Devices {
		b = fields.AppendInt(b, d.Tier)
		b = fields.AppendInt(b, d.SizeBytes/Bytes)
		b = fields.AppendBool(b, d.Out)
		b = fields.AppendInt(fields.AppendInt(b, d.Standing), d.Joined)
		b = fields.AppendInt(fields.AppendInt(fields.AppendInt(b, d.ReadErrors), d.ChecksumErrors), d.Repairs)
		b = fields.AppendBytes(b, []byte(d.Path))
	}
	b = fields.AppendInt(b, len(r.Groups))
	for _, g := range r.Groups {
		b = g.append(b)
	}
	s := r.Upkeep.Scrub
	b = fields.AppendBool(fields.AppendInt(b, r.Upkeep.BytesPerSecond), s.Running)
	for _, n := range [...]int64{s.Started, s.Since, int64(s.NextGroup), int64(s.EndGroup), s.CheckedBytes, s.RepairedBytes, s.LostBytes} {
		b = fields.AppendInt(b, n)
	}
	b = fields.AppendBytes(b, r.Payload)
	binary.LittleEndian.PutUint64(b[32:], uint64(len(b)))
	binary.LittleEndian.PutUint64(b[8:], xxh3.Hash(b[16:]))
	return append(b, make([]byte, -len(b)&(Bytes-1))...)
}

func (g Group) append(b []byte) []byte {
	b = fields.AppendInt(b, g.ID)
	b = fields.AppendBool(b, g.Journal)
	b = fields.AppendBool(b, g.InUse)
	b = fields.AppendBool(b, g.Abandoned)
	b = fields.AppendInt(b, g.Data)
	b = fields.AppendInt(b, g.SliceBytes/Bytes)
	b = fields.AppendInt(b, len(g.Slices))
	for _, s := range g.Slices {
		b = fields.AppendInt(b, s.Device)
		b = fields.AppendInt(b, s.OffsetBytes/Bytes)
		b = fields.AppendBool(b, s.Stale)
	}
	b = fields.AppendInt(b, len(g.Kept))
	for _, s := range g.Kept {
		b = fields.AppendInt(b, s.Start)
		b = fields.AppendInt(b, s.Len())
	}
	return b
}

// RootBytes is the padded length that the record beginning with head claims to
// have, or 0 if head begins no record of this pool that fits in limit.
func RootBytes(head []byte, pool PoolID, limit int64) int64 {
	if len(head) < rootHeaderBytes || string(head[:8]) != rootMagic || PoolID(head[16:32]) != pool {
		return 0
	}
	n := binary.LittleEndian.Uint64(head[32:])
	if n < rootHeaderBytes || n > uint64(limit) {
		return 0
	}
	return (int64(n) + Bytes - 1) &^ (Bytes - 1)
}

// DecodeRoot fails with ErrAbsent if b is not an intact record of the pool.
func DecodeRoot(b []byte, pool PoolID) (*Root, error) {
	if RootBytes(b, pool, int64(len(b))) == 0 {
		return nil, ErrAbsent
	}
	b = b[:binary.LittleEndian.Uint64(b[32:])]
	if binary.LittleEndian.Uint64(b[8:]) != xxh3.Hash(b[16:]) {
		return nil, ErrAbsent
	}
	in := fields.NewReader(b[rootHeaderBytes:])
	r := &Root{Sequence: in.Uint(), Settled: in.Uint(), NextGroup: in.Uint()}
	for range in.Count() {
		r.Tiers = append(r.Tiers, Tier{Data: in.UpTo(maxWidth), Parity: in.UpTo(maxWidth), SliceBytes: units(in), Rebalance: in.Bool()})
	}
	for range in.Count() {
		r.Devices = append(r.Devices, Device{
			Tier: uint8(in.UpTo(len(r.Tiers) - 1)), SizeBytes: units(in), Out: in.Bool(),
			Standing: Standing(in.UpTo(int(Gone))), Joined: in.Uint(),
			ReadErrors: in.Int(), ChecksumErrors: in.Int(), Repairs: in.Int(), Path: string(in.Bytes()),
		})
	}
	for range in.Count() {
		r.Groups = append(r.Groups, decodeGroup(in, len(r.Devices)))
	}
	r.Upkeep = Upkeep{in.Int(), Scrub{in.Bool(), in.Int(), in.Int(), in.Uint(), in.Uint(), in.Int(), in.Int(), in.Int()}}
	r.Payload = in.Bytes()
	return r, in.Err()
}

func decodeGroup(in *fields.Reader, devices int) Group {
	g := Group{
		ID: in.Uint(), Journal: in.Bool(), InUse: in.Bool(), Abandoned: in.Bool(),
		Data: in.UpTo(maxWidth), SliceBytes: units(in),
	}
	for range in.UpTo(maxWidth) {
		g.Slices = append(g.Slices, Slice{Device: in.UpTo(devices - 1), OffsetBytes: units(in), Stale: in.Bool()})
	}
	for range in.Count() {
		start := in.Int()
		g.Kept = append(g.Kept, spans.Span{Start: start, End: start + in.Int()})
	}
	if g.Data == 0 || g.Data > len(g.Slices) {
		in.Fail()
	}
	return g
}

func units(in *fields.Reader) int64 { return int64(in.UpTo(1<<48)) * Bytes }
