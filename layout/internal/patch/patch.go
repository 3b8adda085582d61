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
	"errors"

	"github.com/zeebo/xxh3"

	"github.com/slabd/slabd/internal/fields"
)

// MaxValueBytes is the length of the longest value.
const MaxValueBytes = 512 << 10

// errMismatch reports a patch that is damaged, or was applied to another value than its own.
var errMismatch = errors.New("a catalog entry fails its checksum")

// Append appends the patch from old to value. A nil value is a deletion.
func Append(b, old, value []byte) []byte {
	if len(old) > 0 || value == nil {
		var changed Words
		changed.AddDifferences(old, value)
		return AppendWords(b, value, changed)
	}
	// Every changed page is encoded from nothing twice, so this case has a loop of its own.
	b = appendHead(b, value)
	for at, done := 0, 0; at < len(value); {
		for at+word <= len(value) && wordAt(value, at) == 0 {
			at += word
		}
		start := at
		for at+word <= len(value) && wordAt(value, at) != 0 {
			at += word
		}
		if at+word > len(value) {
			at = len(value)
		}
		if start < at {
			b, done = appendRun(b, start-done, value[start:at]), at
		}
	}
	return b
}

// AppendWords appends the patch to value from one that differs in no other words than these.
func AppendWords(b, value []byte, changed Words) []byte {
	if value == nil {
		return append(b, 0)
	}
	b = appendHead(b, value)
	done := 0
	for from, to := range changed.runs {
		if to = min(to, len(value)); from < to {
			b, done = appendRun(b, from-done, value[from:to]), to
		}
	}
	return b
}

func appendHead(b, value []byte) []byte {
	return fields.AppendWord(fields.AppendInt(b, len(value)+1), xxh3.Hash(value))
}

func appendRun(b []byte, skip int, run []byte) []byte {
	return fields.AppendBytes(fields.AppendInt(b, skip), run)
}

// Apply returns the new value, or nil for a deletion. It may reuse the memory of old.
func Apply(old, patch []byte) ([]byte, error) {
	in := fields.NewReader(patch)
	length := in.UpTo(MaxValueBytes+1) - 1
	if length < 0 {
		return nil, in.Err()
	}
	sum := in.Word()
	value := old
	if old == nil || len(old) != length {
		value = make([]byte, length)
		copy(value, old)
	}
	for at := 0; in.Len() > 0; {
		at += in.UpTo(len(value) - at)
		run := in.Bytes()
		if len(run) > len(value)-at {
			return nil, errMismatch
		}
		at += copy(value[at:], run)
	}
	if in.Err() != nil || xxh3.Hash(value) != sum {
		return nil, errMismatch
	}
	return value, nil
}
