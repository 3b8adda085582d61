package index

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/zeebo/xxh3"
)

// A segment is a file of records: the lengths of a key and a value, in 2 and 4
// bytes, then the two. It is never mapped, so it takes no resident memory.
const (
	segmentBytes  = 16 << 20
	segmentSuffix = ".values"
	headerBytes   = 6
	bufferBytes   = 256 << 10
)

func segmentName(segment uint32) string { return fmt.Sprintf("%08d%s", segment, segmentSuffix) }

func recordBytes(key []byte, valueBytes int) int { return headerBytes + len(key) + valueBytes }

func segmentDamage(segment uint32, cause error) error {
	return fmt.Errorf("%w: %s: %w", ErrDamaged, segmentName(segment), cause)
}

func openSegment(dir string, segment uint32, flag int) (*os.File, error) {
	f, err := os.OpenFile(filepath.Join(dir, segmentName(segment)), flag, 0o600)
	if errors.Is(err, fs.ErrNotExist) {
		err = segmentDamage(segment, err)
	}
	return f, err
}

// place is where a value lies, and how to know it.
type place struct {
	segment, offset, length uint32
	hash                    uint64
}

// placeOf is the place of an entry whose record begins at start.
func placeOf(segment, start uint32, e Entry) place {
	return place{segment, start + uint32(recordBytes(e.Key, 0)), uint32(len(e.Value)), xxh3.Hash(e.Value)}
}

const placeBytes = 20

func (p place) encode() []byte {
	le := binary.LittleEndian
	b := le.AppendUint32(make([]byte, 0, placeBytes), p.segment)
	return le.AppendUint64(le.AppendUint32(le.AppendUint32(b, p.offset), p.length), p.hash)
}

func decodePlace(b []byte) (place, error) {
	le := binary.LittleEndian
	if len(b) < placeBytes || le.Uint32(b[8:]) > maxValueBytes {
		return place{}, fmt.Errorf("%w: %.40x is no place", ErrDamaged, b)
	}
	return place{le.Uint32(b), le.Uint32(b[4:]), le.Uint32(b[8:]), le.Uint64(b[12:])}, nil
}

func (p place) readFrom(f *os.File, value []byte) error {
	if _, err := f.ReadAt(value, int64(p.offset)); err != nil {
		return segmentDamage(p.segment, err)
	}
	if xxh3.Hash(value) != p.hash {
		return segmentDamage(p.segment, fmt.Errorf("the value at %d fails its checksum", p.offset))
	}
	return nil
}

// appendRecords durably writes the large entries from start on, over whatever
// an unfinished transaction left there.
func appendRecords(dir string, segment, start uint32, entries []Entry) (err error) {
	flag := os.O_WRONLY
	if start == 0 {
		flag |= os.O_CREATE | os.O_TRUNC
	}
	f, err := openSegment(dir, segment, flag)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	w := bufio.NewWriterSize(io.NewOffsetWriter(f, int64(start)), bufferBytes)
	var header [headerBytes]byte
	for _, e := range entries {
		if !isLarge(e) {
			continue
		}
		binary.LittleEndian.PutUint16(header[:], uint16(len(e.Key)))
		binary.LittleEndian.PutUint32(header[2:], uint32(len(e.Value)))
		for _, part := range [][]byte{header[:], e.Key, e.Value} {
			if _, err := w.Write(part); err != nil {
				return err
			}
		}
	}
	if err := w.Flush(); err != nil {
		return err
	}
	if err := f.Sync(); err != nil || start > 0 {
		return err
	}
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(d.Sync(), d.Close())
}

// eachRecord visits the keys in a segment's first size bytes, with the offsets
// of their values. Nothing vouches for either.
func eachRecord(dir string, segment, size uint32, visit func(key []byte, offset uint32) error) (err error) {
	f, err := openSegment(dir, segment, os.O_RDONLY)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	r := bufio.NewReaderSize(f, bufferBytes)
	var header [headerBytes]byte
	for at := 0; at < int(size); {
		if _, err := io.ReadFull(r, header[:]); err != nil {
			return segmentDamage(segment, err)
		}
		key, length := make([]byte, binary.LittleEndian.Uint16(header[:])), int(binary.LittleEndian.Uint32(header[2:]))
		if _, err = io.ReadFull(r, key); err == nil {
			_, err = r.Discard(length)
		}
		if err != nil {
			return segmentDamage(segment, err)
		}
		if err := visit(key, uint32(at+recordBytes(key, 0))); err != nil {
			return err
		}
		at += recordBytes(key, length)
	}
	return nil
}
