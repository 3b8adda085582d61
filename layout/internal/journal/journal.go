// Package journal is a ring of atomic records on a mirror.
//
// A position counts frames from the beginning of time, and lies in the ring at
// its remainder. A record is consecutive frames, seeded with the ring's salt
// plus their position, so frames of an earlier lap or an earlier salt do not
// verify. The payload of each frame is:
//
//	0     8  position of the record's first frame, which is its sequence number
//	8     4  length of the record in bytes
//	12 4076  the next bytes of the record
//
// A record is written only when all before it are durable. So its sequence
// number also says how far the log was durable.
package journal

import (
	"encoding/binary"

	"github.com/slabd/slabd/layout/internal/frames"
)

const (
	headerBytes = 12
	bodyBytes   = frames.PayloadBytes - headerBytes
)

// Position is a place in the log.
type Position uint64

// Frames is the length in the log of a record of n bytes.
func Frames(n int) Position { return Position((n + bodyBytes - 1) / bodyBytes) }

// Mirror is the space that a ring lies in.
type Mirror interface {
	Len() int64
	Copies() int
	ReadCopy(copyIndex int, buf []byte, offset int64) error
	WriteSync(data []byte, offset int64) error
}

// Ring is a log under one salt. The caller keeps track of its head and tail.
type Ring struct {
	mirror Mirror
	salt   uint64
	buf    []byte
}

// New returns the ring with this salt. Under a fresh salt it is empty.
func New(mirror Mirror, salt uint64) *Ring { return &Ring{mirror: mirror, salt: salt} }

// Frames is the size of the ring.
func (r *Ring) Frames() Position { return Position(r.mirror.Len() / frames.Bytes) }

// Append makes one record of the parts durable at a position. Calls must not overlap.
func (r *Ring) Append(at Position, parts [][]byte) error {
	length := 0
	for _, part := range parts {
		length += len(part)
	}
	size := int(Frames(length)) * frames.Bytes
	if cap(r.buf) < size {
		r.buf = make([]byte, size+size/8)
	}
	buf := r.buf[:size]
	var part []byte
	for i := range Frames(length) {
		frame := buf[i*frames.Bytes:][:frames.Bytes]
		binary.LittleEndian.PutUint64(frame, uint64(at))
		binary.LittleEndian.PutUint32(frame[8:], uint32(length))
		body := frame[headerBytes:frames.PayloadBytes]
		for len(body) > 0 && len(part)+len(parts) > 0 {
			if len(part) == 0 {
				part, parts = parts[0], parts[1:]
			}
			n := copy(body, part)
			body, part = body[n:], part[n:]
		}
		clear(body)
		frames.Seal(frame, r.salt+uint64(at+i))
	}
	offset := int64(at%r.Frames()) * frames.Bytes
	first := min(int64(len(buf)), r.mirror.Len()-offset)
	if err := r.mirror.WriteSync(buf[:first], offset); err != nil || first == int64(len(buf)) {
		return err
	}
	return r.mirror.WriteSync(buf[first:], 0)
}
