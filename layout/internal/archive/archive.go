// Package archive is the format of a backup's catalog stream: volumes as the
// pointers in which each differs from an earlier one, and where their slots lie
// in objects. It names no tree page and counts no reference, so any part of it
// can be taken into any pool.
//
// After "slabdCAT" and the version come records, each a kind, and its body as
// bytes. The bodies are fields:
//
//	summary  JSON: the volumes' names
//	group    none. What follows shares nothing with what came before.
//	volume   integer: the place in the group, from 1, of the volume that it begins
//	         as, or 0; bytes: its record as JSON
//	object   integers ID, account, length, origin mask, blocks, time written; bytes locator
//	chunk    integers origin, number, volume; then to the end, for each slot: its
//	         number, object, offset and length
//	span     integers first block, first block after, kind of pointer: holes or zeros
//	blocks   integer first block; then to the end, for each block: the blocks skipped
//	         before it, its kind, and for a slot its origin, number and slot, and a
//	         word, its checksum. They lie in one range.
//	end      none
//
// An object comes before the first chunk that names it, and a chunk just before
// the first blocks that do. To compress well, the numbers in the lists are stored
// as zigzag differences from those of the element before. The stream has no
// checksum, as whoever stores it seals it.
package archive

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/slabd/slabd/internal/fields"
)

// version is the format of the streams that this code writes.
const version = 1

const (
	magic        = "slabdCAT"
	maxBodyBytes = 16 << 20
)

// Kind is the type of a record.
type Kind uint8

// The kinds of record. Their numbers are part of the format.
const (
	KindSummary Kind = iota + 1
	KindGroup
	KindVolume
	KindObject
	KindChunk
	KindSpan
	KindBlocks
	KindEnd
)

// Writer gathers records in memory, so that it can be used under a lock, until Flush.
type Writer struct {
	out       io.Writer
	buf, body []byte
}

// NewWriter begins a stream.
func NewWriter(out io.Writer) *Writer {
	return &Writer{out: out, buf: fields.AppendInt([]byte(magic), version)}
}

// Add appends a record.
func (w *Writer) Add(kind Kind, body []byte) {
	w.buf = fields.AppendBytes(append(w.buf, byte(kind)), body)
}

// Flush writes the records, if they come to at least so many bytes.
func (w *Writer) Flush(leastBytes int) error {
	if len(w.buf) < leastBytes {
		return nil
	}
	_, err := w.out.Write(w.buf)
	w.buf = w.buf[:0]
	return err
}

// Read visits the records of a stream. A body is valid until visit returns.
func Read(stream io.Reader, visit func(kind Kind, body []byte) error) error {
	in := bufio.NewReaderSize(stream, 64<<10)
	body := make([]byte, len(magic))
	if _, err := io.ReadFull(in, body); err != nil {
		return cutShort(err)
	}
	if string(body) != magic {
		return fields.ErrMalformed
	}
	if found, err := binary.ReadUvarint(in); err != nil {
		return cutShort(err)
	} else if found != version {
		return fmt.Errorf("its format version, %d, is unknown to this slabd: use a newer one", found)
	}
	for {
		kind, err := in.ReadByte()
		if err != nil {
			return cutShort(err)
		}
		length, err := binary.ReadUvarint(in)
		if err != nil {
			return cutShort(err)
		}
		if length > maxBodyBytes || kind == 0 || Kind(kind) > KindEnd {
			return fields.ErrMalformed
		}
		if Kind(kind) == KindEnd {
			return atEnd(in)
		}
		body = slices.Grow(body[:0], int(length))[:length]
		if _, err := io.ReadFull(in, body); err != nil {
			return cutShort(err)
		}
		if err := visit(Kind(kind), body); err != nil {
			return err
		}
	}
}

// atEnd reads on, as whoever has sealed the stream may find fault with it only at its end.
func atEnd(in io.ByteReader) error {
	switch _, err := in.ReadByte(); {
	case err == nil:
		return fields.ErrMalformed
	case !errors.Is(err, io.EOF):
		return err
	}
	return nil
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
