package patch

import (
	"encoding/binary"
	"math/bits"
)

const word = 8

// Words is a set of a value's 8-byte words. The zero value is empty.
type Words []uint64

// Add adds the words that a span of bytes touches, and returns the length of those that are new.
func (w *Words) Add(at, length int) (added int) {
	from, to := at/word, (at+length+word-1)/word
	if missing := (to+63)/64 - len(*w); missing > 0 {
		*w = append(*w, make(Words, missing)...)
	}
	for from < to {
		n := min(to-from, 64-from%64)
		fresh := (1<<n - 1) << (from % 64) &^ (*w)[from/64]
		(*w)[from/64] |= fresh
		from, added = from+n, added+word*bits.OnesCount64(fresh)
	}
	return added
}

// AddDifferences is Add for the words in which two values may differ, when both are extended with zeros.
func (w *Words) AddDifferences(a, b []byte) (added int) {
	if len(a) > len(b) {
		a, b = b, a
	}
	from := 0
	for at := 0; at < len(b); at += word {
		if at+word <= len(a) && wordAt(a, at) == wordAt(b, at) || at >= len(a) && at+word <= len(b) && wordAt(b, at) == 0 {
			if from < at {
				added += w.Add(from, at-from)
			}
			from = at + word
		}
	}
	if from < len(b) {
		added += w.Add(from, len(b)-from)
	}
	return added
}

// runs visits the spans of bytes that the set covers, in order.
func (w Words) runs(yield func(from, to int) bool) {
	from, to := 0, 0
	for i, set := range w {
		for ; set != 0; set &= set - 1 {
			at := (i*64 + bits.TrailingZeros64(set)) * word
			if at > to {
				if from < to && !yield(from, to) {
					return
				}
				from = at
			}
			to = at + word
		}
	}
	if from < to {
		yield(from, to)
	}
}

func wordAt(b []byte, at int) uint64 { return binary.LittleEndian.Uint64(b[at : at+word]) }
