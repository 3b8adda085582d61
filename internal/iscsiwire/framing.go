package iscsiwire

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
)

const digestBytes = 4

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

var (
	ErrHeaderDigest = errors.New("a PDU's header does not match its digest")
	ErrDataDigest   = errors.New("a PDU's data does not match its digest")
	ErrTooLong      = errors.New("a PDU has more data than was agreed")
)

// Framing is the digests that a connection has agreed on.
type Framing struct{ HeaderDigest, DataDigest bool }

// MaxOverheadBytes is the most that Append adds to the data.
const MaxOverheadBytes = HeaderBytes + 3 + 2*digestBytes

// HeadBytes is the length of all that precedes the data.
func (f Framing) HeadBytes(h *Header) int {
	if f.HeaderDigest {
		return HeaderBytes + h.extraBytes() + digestBytes
	}
	return HeaderBytes + h.extraBytes()
}

// BodyBytes is the length of the data, its padding and its digest.
func (f Framing) BodyBytes(h *Header) int {
	n := (h.DataBytes() + 3) &^ 3
	if f.DataDigest && n > 0 {
		return n + digestBytes
	}
	return n
}

// HeadIntact checks the digest, if any, of HeadBytes bytes.
func (f Framing) HeadIntact(head []byte) bool { return !f.HeaderDigest || intact(head) }

// BodyIntact checks the digest, if any, of BodyBytes bytes.
func (f Framing) BodyIntact(body []byte) bool { return !f.DataDigest || len(body) == 0 || intact(body) }

func intact(b []byte) bool {
	n := len(b) - digestBytes
	return crc32.Checksum(b[:n], castagnoli) == binary.LittleEndian.Uint32(b[n:])
}

// AppendHead appends what precedes so much data, with no additional header.
func (f Framing) AppendHead(b []byte, h *Header, dataBytes int) []byte {
	start := len(b)
	b = append(b, h[:]...)
	be.PutUint32(b[start+4:], uint32(dataBytes))
	if f.HeaderDigest {
		b = binary.LittleEndian.AppendUint32(b, crc32.Checksum(b[start:], castagnoli))
	}
	return b
}

// AppendTail appends what follows the data.
func (f Framing) AppendTail(b, data []byte) []byte {
	start := len(b)
	b = append(b, "\x00\x00\x00"[:-len(data)&3]...)
	if f.DataDigest && len(data) > 0 {
		b = binary.LittleEndian.AppendUint32(b, crc32.Update(crc32.Checksum(data, castagnoli), castagnoli, b[start:]))
	}
	return b
}

// Append appends a whole PDU.
func (f Framing) Append(b []byte, h *Header, data []byte) []byte {
	return f.AppendTail(append(f.AppendHead(b, h, len(data)), data...), data)
}

// Read reads one PDU, and nothing beyond it, into new memory. It skips any
// additional headers. The header is good with ErrTooLong and ErrDataDigest too.
func (f Framing) Read(r io.Reader, maxDataBytes int) (h Header, data []byte, err error) {
	if _, err := io.ReadFull(r, h[:]); err != nil {
		return h, nil, err
	}
	head := make([]byte, f.HeadBytes(&h))
	if _, err := io.ReadFull(r, head[copy(head, h[:]):]); err != nil {
		return h, nil, err
	}
	switch {
	case !f.HeadIntact(head):
		return h, nil, ErrHeaderDigest
	case h.DataBytes() > maxDataBytes:
		return h, nil, ErrTooLong
	}
	body := make([]byte, f.BodyBytes(&h))
	if _, err := io.ReadFull(r, body); err != nil {
		return h, nil, err
	}
	if !f.BodyIntact(body) {
		return h, nil, ErrDataDigest
	}
	return h, body[:h.DataBytes()], nil
}
