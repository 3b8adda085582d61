// Package frames cuts metadata into 4 KiB frames that are verified one by one,
// so that damage on several devices can be repaired piece by piece.
//
//	0     4088  payload
//	4088     8  XXH3-64 of the payload, little-endian
//
// The hash is seeded with the seed of the whole plus the frame's number, so a
// frame that is stale or in the wrong place does not verify.
package frames

import (
	"encoding/binary"

	"github.com/zeebo/xxh3"

	"github.com/slabd/slabd/raid"
)

// The size of a frame, and of its payload.
const (
	Bytes        = 4096
	PayloadBytes = Bytes - 8
)

// Count is the number of frames that hold n bytes.
func Count(n int) int { return (n + PayloadBytes - 1) / PayloadBytes }

// Seal sets a frame's checksum.
func Seal(frame []byte, seed uint64) {
	binary.LittleEndian.PutUint64(frame[PayloadBytes:], xxh3.HashSeed(frame[:PayloadBytes], seed))
}

// Valid reports whether a frame was sealed with this seed.
func Valid(frame []byte, seed uint64) bool {
	return binary.LittleEndian.Uint64(frame[PayloadBytes:]) == xxh3.HashSeed(frame[:PayloadBytes], seed)
}

// Put writes payload as Count(len(payload)) frames at the start of dst.
func Put(dst, payload []byte, seed uint64) {
	for ; len(payload) > 0; seed++ {
		n := copy(dst[:PayloadBytes], payload)
		clear(dst[n:PayloadBytes])
		Seal(dst, seed)
		dst, payload = dst[Bytes:], payload[n:]
	}
}

// Read returns the payload, with its padding, of the first frames of a placement.
func Read(pool *raid.Pool, pl raid.Placement, count int, seed uint64) ([]byte, error) {
	b := make([]byte, count*Bytes)
	if err := pool.Read(pl, 0, b, verifier{count, seed}); err != nil {
		return nil, err
	}
	for i := range count {
		copy(b[i*PayloadBytes:], b[i*Bytes:][:PayloadBytes])
	}
	return b[:count*PayloadBytes], nil
}

type verifier struct {
	count int
	seed  uint64
}

func (v verifier) Pieces() int                 { return v.count }
func (v verifier) Span(i int) (from, to int)   { return i * Bytes, (i + 1) * Bytes }
func (v verifier) Verify(i int, b []byte) bool { return Valid(b, v.seed+uint64(i)) }
