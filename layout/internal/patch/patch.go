// Package patch encodes a value as its difference from an earlier one.
//
//	integer  length of the new value, plus 1; or 0, and nothing more, for a deletion
//	word     XXH3-64 of the new value
//	then to the end, any number of:
//	integer  bytes to leave as they are
//	bytes    bytes to put there
//
// The old value is first cut, or extended with zeros, to the new length. So a
// patch from nothing is a compact form of a sparse value, and applying a patch
// twice does no harm.
package patch

import (
	"encoding/binary"
	"errors"

	"github.com/zeebo/xxh3"

	"github.com/slabd/slabd/internal/fields"
)

// MaxValueBytes is the length of the longest value.
const MaxValueBytes = 512 << 10

// ErrMismatch reports a patch that is damaged, or was applied to another value than its own.
var ErrMismatch = errors.New("a catalog entry fails its checksum")

const word = 8

// Append appends the patch from old to value. A nil value is a deletion.
func Append(b, old, value []byte) []byte {
	if value == nil {
		return append(b, 0)
	}
	b = fields.AppendWord(fields.AppendInt(b, len(value)+1), xxh3.Hash(value))
	for at, done := 0, 0; at < len(value); {
		for at < len(value) && same(old, value, at) {
			at += word
		}
		start := at
		for at < len(value) && !same(old, value, at) {
			at += word
		}
		if at = min(at, len(value)); start < at {
			b = fields.AppendBytes(fields.AppendInt(b, start-done), value[start:at])
			done = at
		}
	}
	return b
}

func same(old, value []byte, at int) bool {
	if at+word <= len(value) {
		if at+word <= len(old) {
			return binary.LittleEndian.Uint64(old[at:]) == binary.LittleEndian.Uint64(value[at:])
		}
		return at >= len(old) && binary.LittleEndian.Uint64(value[at:]) == 0
	}
	return false
}

// Apply returns the new value in fresh memory, or nil for a deletion.
func Apply(old, patch []byte) ([]byte, error) {
	in := fields.NewReader(patch)
	length := in.UpTo(MaxValueBytes + 1)
	if length == 0 {
		return nil, in.Err()
	}
	sum := in.Word()
	value := make([]byte, length-1)
	copy(value, old)
	for at := 0; in.Len() > 0; {
		at += in.UpTo(len(value) - at)
		run := in.Bytes()
		if len(run) > len(value)-at {
			return nil, ErrMismatch
		}
		at += copy(value[at:], run)
	}
	if in.Err() != nil || xxh3.Hash(value) != sum {
		return nil, ErrMismatch
	}
	return value, nil
}
