// Package label is the format of the two ends of a device, which say what pool
// the device belongs to and where everything else is.
//
//	| label | root slot 0 | root slot 1 |  slices ...  | root slot 0 | root slot 1 | label |
//
// Integers are little-endian, and checksums are XXH3-64.
package label

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"

	"github.com/zeebo/xxh3"
)

// Version is the format that this code reads and writes.
const Version = 1

// Bytes is the size of a label, and the alignment of all else.
const Bytes = 4096

const labelMagic = "slabdDEV"

// ErrAbsent means that there is no intact label or root record.
var ErrAbsent = errors.New("no slabd label")

// VersionError reports an intact label of a format that is not known.
type VersionError struct{ Version uint32 }

func (e VersionError) Error() string {
	return fmt.Sprintf("pool format version %d is unknown to this slabd, which reads version %d: use a newer slabd",
		e.Version, Version)
}

// PoolID is a pool's random identity.
type PoolID [16]byte

// Label is written once, when a device joins a pool.
//
//	0     8  "slabdDEV"
//	8     4  format version
//	12    4  device number
//	16   16  pool ID
//	32    8  device size in bytes
//	4088  8  checksum of bytes 0 to 4087
//
// The magic, the version and the checksum lie here in every version, so that a
// newer format can be told from damage.
type Label struct {
	Pool      PoolID
	Device    uint32
	SizeBytes int64
}

// Encode returns the stored form.
func (l Label) Encode() []byte {
	b := make([]byte, Bytes)
	copy(b, labelMagic)
	binary.LittleEndian.PutUint32(b[8:], Version)
	binary.LittleEndian.PutUint32(b[12:], l.Device)
	copy(b[16:], l.Pool[:])
	binary.LittleEndian.PutUint64(b[32:], uint64(l.SizeBytes))
	binary.LittleEndian.PutUint64(b[Bytes-8:], xxh3.Hash(b[:Bytes-8]))
	return b
}

// Decode fails with ErrAbsent or a VersionError.
func Decode(b []byte) (Label, error) {
	if len(b) != Bytes || string(b[:8]) != labelMagic ||
		binary.LittleEndian.Uint64(b[Bytes-8:]) != xxh3.Hash(b[:Bytes-8]) {
		return Label{}, ErrAbsent
	}
	if v := binary.LittleEndian.Uint32(b[8:]); v != Version {
		return Label{}, VersionError{v}
	}
	return Label{
		Pool:      PoolID(b[16:32]),
		Device:    binary.LittleEndian.Uint32(b[12:]),
		SizeBytes: int64(binary.LittleEndian.Uint64(b[32:])),
	}, nil
}

// Geometry says where things lie on a device of this many bytes, a multiple of Bytes.
type Geometry int64

// Ends and Slots count the copies of the label, and the root records beside each.
const (
	Ends  = 2
	Slots = 2
)

// EndBytes is the room that each end takes: more on large devices, whose pools
// have longer tables.
func (g Geometry) EndBytes() int64 {
	return min(max(int64(1)<<bits.Len64(uint64(g))>>11, 512<<10), 8<<20)
}

// EndOffset is where an end begins.
func (g Geometry) EndOffset(end int) int64 { return int64(end) * (int64(g) - g.EndBytes()) }

// LabelOffset is where an end's label lies.
func (g Geometry) LabelOffset(end int) int64 { return int64(end) * (int64(g) - Bytes) }

// SlotBytes is the room for one root record.
func (g Geometry) SlotBytes() int64 { return g.EndBytes()/Slots - Bytes }

// SlotOffset is where a root slot begins.
func (g Geometry) SlotOffset(end, slot int) int64 {
	return g.EndOffset(end) + Bytes + int64(slot)*g.SlotBytes()
}
