package catalog

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/raid"
)

// pointID names a consistency point. It is random, so that an index that
// followed a point which did not last is not mistaken for a current one.
type pointID uint64

func randomWord() uint64 {
	var b [8]byte
	rand.Read(b[:])
	return binary.LittleEndian.Uint64(b[:])
}

// manifest lists the streams that make up the catalog. It is itself stored as
// a segment, which the root record points at.
//
//	integer  summary: the length that a new base would have
//	list     summary: a digest word for each kind of entry
//	list     streams, the base first; each a word, its point, and a list of segments
//
// A segment is its placement as bytes, its length, and the word that seeds its frames.
type manifest struct {
	summary summary
	streams []stream
}

// summary lets a copy of the catalog be verified without reading the streams.
type summary struct {
	baseBytes int64
	// digests sums a hash of each entry, so it needs no order and can be kept up to date.
	digests [pages.Kinds]uint64
}

// count adds an entry, or with sign -1 removes it.
func (s *summary) count(kind pages.Kind, w pages.Weight, sign int64) {
	if w.Bytes > 0 {
		s.baseBytes += sign * (entryHeaderBytes + w.Bytes)
		s.digests[kind%pages.Kinds] += uint64(sign) * w.Hash
	}
}

func (m *manifest) encode() []byte {
	b := fields.AppendInt(nil, m.summary.baseBytes)
	b = fields.AppendInt(b, len(m.summary.digests))
	for _, digest := range m.summary.digests {
		b = fields.AppendWord(b, digest)
	}
	b = fields.AppendInt(b, len(m.streams))
	for _, s := range m.streams {
		b = fields.AppendWord(b, uint64(s.point))
		b = fields.AppendInt(b, len(s.segments))
		for _, seg := range s.segments {
			b = seg.append(b)
		}
	}
	return b
}

func claimManifest(pool *raid.Pool, b []byte) (m manifest, err error) {
	in := fields.NewReader(b)
	m.summary.baseBytes = in.Int()
	for kind := range in.UpTo(len(m.summary.digests)) {
		m.summary.digests[kind] = in.Word()
	}
	for range in.Count() {
		s := stream{point: pointID(in.Word())}
		for range in.Count() {
			seg, err := claimSegment(pool, in)
			if err != nil {
				return m, err
			}
			s.segments = append(s.segments, seg)
		}
		m.streams = append(m.streams, s)
	}
	if in.Err() != nil || len(m.streams) == 0 {
		return m, fmt.Errorf("manifest: %w", fields.ErrMalformed)
	}
	return m, nil
}

func (m *manifest) point() pointID { return m.streams[len(m.streams)-1].point }

// find is the number of the stream that leads to a point, or -1.
func (m *manifest) find(point pointID) int {
	for i, s := range m.streams {
		if s.point == point {
			return i
		}
	}
	return -1
}

func spaceBytes(streams []stream) (n int64) {
	for _, s := range streams {
		for _, seg := range s.segments {
			n += seg.placement.SpaceBytes()
		}
	}
	return n
}
