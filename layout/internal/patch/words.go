package patch

import (
	"encoding/binary"
	"math/bits"
)

const word = 8

// Words is a set of a value's 8-byte words. The zero value is empty.
type Words []uint64

// Add adds the words that a span of bytes touches.
func (w *Words) Add(at, length int) {
	from, to := at/word, (at+length+word-1)/word
	if missing := (to+63)/64 - len(*w); missing > 0 {
		*w = append(*w, make(Words, missing)...)
	}
	for from < to {
		n := min(to-from, 64-from%64)
		(*w)[from/64] |= (1<<n - 1) << (from % 64)
		from += n
	}
}

// AddDifferences adds the words in which two values may differ, when both are extended with zeros.
func (w *Words) AddDifferences(a, b []byte) {
	if len(a) > len(b) {
		a, b = b, a
	}
	for at := 0; at < len(b); at += word {
		switch {
		case at+word <= len(a) && wordAt(a, at) == wordAt(b, at):
		case at >= len(a) && at+word <= len(b) && wordAt(b, at) == 0:
		default:
			w.Add(at, word)
		}
	}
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
