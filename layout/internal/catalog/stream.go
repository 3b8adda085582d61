package catalog

import (
	"encoding/binary"
	"fmt"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout/internal/frames"
	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/raid"
)

// stream is a base, which patches nothing into the whole catalog, or a delta,
// which patches the point before it. It is cut into segments between entries.
// An entry is:
//
//	0   13  key
//	13   4  length of the patch, little-endian
//	17      patch
type stream struct {
	point    pointID
	segments []segment
}

const entryHeaderBytes = pages.KeyBytes + 4

// segment is a byte string in frames.
type segment struct {
	placement raid.Placement
	length    int
	seed      uint64
}

func (s segment) tag() raid.Tag { return raid.Tag{Seed: s.seed, Frames: int32(frames.Count(s.length))} }

func (s segment) append(b []byte) []byte {
	return fields.AppendWord(fields.AppendInt(fields.AppendBytes(b, s.placement.Encode()), s.length), s.seed)
}

func claimSegment(pool *raid.Pool, in *fields.Reader) (s segment, err error) {
	placement := in.Bytes()
	s.length, s.seed = in.UpTo(1<<30), in.Word()
	s.placement, err = pool.Claim(placement, s.tag())
	return s, err
}

func (s *Store) writeSegment(payload []byte, ofBase bool) (seg segment, err error) {
	seg = segment{length: len(payload), seed: randomWord()}
	size := frames.Count(len(payload)) * frames.Bytes
	b := make([]byte, size, size+raid.MaxPadding)
	frames.Put(b, payload, seg.seed)
	seg.placement, err = s.config.Write(b, seg.tag(), ofBase)
	return seg, err
}

func (s *Store) readSegment(seg segment) ([]byte, error) {
	b, err := frames.Read(s.config.Pool, seg.placement, frames.Count(seg.length), seg.seed)
	if err != nil {
		return nil, fmt.Errorf("reading the catalog: %w", err)
	}
	return b[:seg.length], nil
}

func (s *Store) free(streams ...stream) {
	for _, st := range streams {
		for _, seg := range st.segments {
			s.config.Pool.Free(seg.placement)
		}
	}
}

// streamWriter frees what it wrote if it fails.
type streamWriter struct {
	store  *Store
	isBase bool
	stream stream
	buf    []byte
}

func (w *streamWriter) add(key pages.Key, patch []byte) error {
	w.buf = append(binary.LittleEndian.AppendUint32(key.Append(w.buf), uint32(len(patch))), patch...)
	if len(w.buf) < w.store.config.SegmentBytes {
		return nil
	}
	return w.flush()
}

func (w *streamWriter) flush() error {
	if len(w.buf) == 0 {
		return nil
	}
	seg, err := w.store.writeSegment(w.buf, w.isBase)
	if err != nil {
		w.abandon()
		return err
	}
	w.stream.segments, w.buf = append(w.stream.segments, seg), w.buf[:0]
	return nil
}

func (w *streamWriter) abandon() {
	w.store.free(w.stream)
	w.stream.segments = nil
}

// eachEntry visits the entries of a segment.
func eachEntry(b []byte, visit func(key pages.Key, patch []byte) error) error {
	for in := fields.NewReader(b); in.Len() > 0; {
		header := in.Take(entryHeaderBytes)
		if header == nil {
			return in.Err()
		}
		patch := in.Take(int(binary.LittleEndian.Uint32(header[pages.KeyBytes:])))
		if patch == nil {
			return fields.ErrMalformed
		}
		if err := visit(pages.DecodeKey(header), patch); err != nil {
			return err
		}
	}
	return nil
}
