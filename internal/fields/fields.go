// Package fields reads and writes the variable-length fields of stored
// records. An integer is an unsigned LEB128 varint, a word is 8 bytes in
// little-endian order, and a byte string is its length and then its bytes.
package fields

import (
	"encoding/binary"
	"errors"
)

// ErrMalformed reports a record that ends early or holds an impossible value.
var ErrMalformed = errors.New("malformed record")

// Integer is any type that is stored as an integer field. Values are never negative.
type Integer interface {
	~int | ~int64 | ~uint8 | ~uint16 | ~uint32 | ~uint64
}

// AppendInt appends an integer.
func AppendInt[T Integer](b []byte, v T) []byte { return binary.AppendUvarint(b, uint64(v)) }

// AppendWord appends a word, which suits values that are random.
func AppendWord(b []byte, v uint64) []byte { return binary.LittleEndian.AppendUint64(b, v) }

// AppendBytes appends a byte string.
func AppendBytes(b, v []byte) []byte { return append(AppendInt(b, len(v)), v...) }

// AppendBool appends a truth value as the integer 0 or 1.
func AppendBool(b []byte, v bool) []byte {
	if v {
		return append(b, 1)
	}
	return append(b, 0)
}

// Reader takes fields off a record. After an error it yields zero values, so
// a decoder checks Err once, at its end.
type Reader struct {
	rest []byte
	err  error
}

// NewReader reads b. The byte strings that it returns point into b.
func NewReader(b []byte) *Reader { return &Reader{rest: b} }

// Uint reads an integer.
func (r *Reader) Uint() uint64 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 {
		r.Fail()
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// Int reads an integer that is small enough to be added to another.
func (r *Reader) Int() int64 { return int64(r.UpTo(1 << 61)) }

// UpTo reads an integer of at most limit.
func (r *Reader) UpTo(limit int) int {
	v := r.Uint()
	if limit < 0 || v > uint64(limit) {
		r.Fail()
		return 0
	}
	return int(v)
}

// Count reads the length of a list. It is safe to allocate that many elements,
// as it is no more than the bytes that are left.
func (r *Reader) Count() int { return r.UpTo(len(r.rest) - 1) }

// Bool reads a truth value.
func (r *Reader) Bool() bool { return r.UpTo(1) == 1 }

// Word reads a word.
func (r *Reader) Word() uint64 {
	if b := r.Take(8); b != nil {
		return binary.LittleEndian.Uint64(b)
	}
	return 0
}

// Bytes reads a byte string.
func (r *Reader) Bytes() []byte { return r.Take(r.Count()) }

// Take reads n bytes, or returns nil.
func (r *Reader) Take(n int) []byte {
	if n > len(r.rest) {
		r.Fail()
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// Len is the number of bytes left.
func (r *Reader) Len() int { return len(r.rest) }

// Fail marks the record as malformed.
func (r *Reader) Fail() { r.rest, r.err = nil, ErrMalformed }

// Err is ErrMalformed if any read has failed.
func (r *Reader) Err() error { return r.err }
