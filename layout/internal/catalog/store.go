// Package catalog keeps all metadata as keys and values. The truth is on the
// pool: a base, and a delta for each consistency point since. Lookups go to an
// index, which follows the pool and is rebuilt from it when in doubt.
//
// Lock order: Store.mu, then Store.indexMu.
package catalog

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout/internal/index"
	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/raid"
)

// ErrIndex is the kind of error for an index that can be neither written nor
// rebuilt. The pool is whole, but it cannot go on being served.
var ErrIndex = errors.New("the index cannot be kept")

// Config connects a Store to its pool.
type Config struct {
	Pool *raid.Pool
	// Write stores a segment. One of a base must leave room for a delta.
	Write        func(data []byte, tag raid.Tag, ofBase bool) (raid.Placement, error)
	SegmentBytes int
	// MinDeltaBytes is the space below which the deltas are not worth a new base.
	MinDeltaBytes int64
	Log           *slog.Logger
}

// Store is an open catalog.
type Store struct {
	config Config

	// mu guards the manifest, and keeps the index at the manifest's last point.
	mu       sync.Mutex
	manifest manifest
	stored   segment // of the manifest
	newBase  *stream // written, and waiting for a Commit

	rebaseMu sync.Mutex

	// indexMu is held for writing only while the index is rebuilt.
	indexMu  sync.RWMutex
	index    index.Index
	rebuilds int
	broken   error

	baseBytes, spaceBytes   atomic.Int64
	rebaseDue, rebaseWanted atomic.Bool
}

// Create writes an empty catalog, and returns the reference that opens it.
func Create(config Config) ([]byte, error) {
	s := &Store{config: config}
	m := manifest{streams: []stream{{point: pointID(randomWord())}}}
	seg, err := s.writeSegment(m.encode(), false)
	return seg.append(nil), err
}

// Open claims the catalog's space. Lookups need a call of UseIndex first.
func Open(config Config, reference []byte) (*Store, error) {
	s := &Store{config: config}
	stored, err := claimSegment(config.Pool, fields.NewReader(reference))
	if err != nil {
		return nil, fmt.Errorf("catalog: %w", err)
	}
	b, err := s.readSegment(stored)
	if err != nil {
		return nil, err
	}
	m, err := claimManifest(config.Pool, b)
	if err != nil {
		return nil, fmt.Errorf("catalog: %w", err)
	}
	s.adopt(m, stored)
	return s, nil
}

func (s *Store) adopt(m manifest, stored segment) {
	s.manifest, s.stored = m, stored
	base, deltas := spaceBytes(m.streams[:1]), spaceBytes(m.streams[1:])
	s.baseBytes.Store(m.summary.baseBytes)
	s.spaceBytes.Store(base + deltas + stored.placement.SpaceBytes())
	const maxDeltas = 2048 // Each costs a line in every manifest.
	shrunk := base > 4*m.summary.baseBytes+s.config.MinDeltaBytes
	s.rebaseDue.Store(deltas > max(base, s.config.MinDeltaBytes) || shrunk || len(m.streams) > maxDeltas)
}

// BaseBytes is the length that a new base would have.
func (s *Store) BaseBytes() int64 { return s.baseBytes.Load() }

// SpaceBytes is the pool space that the catalog takes.
func (s *Store) SpaceBytes() int64 { return s.spaceBytes.Load() }

// Commit makes a consistency point of the changes. It writes them to the pool,
// has publish make the new reference durable, and only then updates the index.
// If it fails before publish, nothing has changed and it may be called again.
func (s *Store) Commit(changes []pages.Change, publish func(reference []byte) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	m := manifest{summary: s.manifest.summary, streams: slices.Clone(s.manifest.streams)}
	delta, err := s.writeDelta(changes, &m.summary)
	if err != nil {
		return err
	}
	changed := len(delta.segments) > 0
	if !changed && s.newBase == nil {
		return publish(s.stored.append(nil))
	}
	if changed {
		m.streams = append(m.streams, delta)
	}
	obsolete := []stream{{segments: []segment{s.stored}}}
	if s.newBase != nil {
		covered := m.find(s.newBase.point) + 1
		obsolete = append(obsolete, m.streams[:covered]...)
		m.streams = append([]stream{*s.newBase}, m.streams[covered:]...)
	}
	stored, err := s.writeSegment(m.encode(), false)
	if err != nil {
		s.free(delta)
		return err
	}
	if err := publish(stored.append(nil)); err != nil {
		return err
	}
	previous := s.manifest.point()
	s.adopt(m, stored)
	s.newBase = nil
	s.free(obsolete...)
	if !changed {
		return nil
	}
	return s.follow(previous, changes)
}

func (s *Store) writeDelta(changes []pages.Change, sum *summary) (stream, error) {
	w := streamWriter{store: s, stream: stream{point: pointID(randomWord())}}
	var scale pages.Scale
	var scratch []byte
	for _, c := range changes {
		if c.Empty() {
			continue
		}
		was, is := scale.Weigh(c)
		sum.count(c.Key.Kind, was, -1)
		sum.count(c.Key.Kind, is, +1)
		scratch = c.AppendPatch(scratch[:0])
		if err := w.add(c.Key, scratch); err != nil {
			return stream{}, err
		}
	}
	err := w.flush()
	return w.stream, err
}
