package catalog

import (
	"errors"
	"fmt"
	"slices"
	"syscall"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout/internal/index"
	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/layout/internal/patch"
)

// The index holds each entry as its patch from nothing, and a mark of two
// points: every entry is at the first or at the second.
var markKey = []byte{0}

func mark(from, to pointID) index.Entry {
	return index.Entry{Key: markKey, Value: fields.AppendWord(fields.AppendWord(nil, uint64(from)), uint64(to))}
}

// UseIndex brings an index to the catalog's last point. If distrust is not nil,
// it is the reason to rebuild the index whatever it holds.
func (s *Store) UseIndex(idx index.Index, distrust error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.index = idx
	if distrust == nil {
		if distrust = s.catchUp(); distrust == nil || errors.Is(distrust, syscall.ENOSPC) {
			return distrust
		}
	}
	return s.rebuild(distrust)
}

func (s *Store) catchUp() error {
	value, err := s.index.Get(markKey)
	if err != nil {
		return err
	}
	if value == nil {
		return errors.New("it is missing or unfinished")
	}
	in := fields.NewReader(value)
	from, to := s.manifest.find(pointID(in.Word())), s.manifest.find(pointID(in.Word()))
	if from < 0 || to < 0 {
		return errors.New("it is of another pool or another time")
	}
	for i := from + 1; i < len(s.manifest.streams); i++ {
		previous, delta := s.manifest.streams[i-1].point, s.manifest.streams[i]
		if err := s.index.Put([]index.Entry{mark(previous, delta.point)}); err != nil {
			return err
		}
		if err := s.applyStreams(delta.point, delta); err != nil {
			return err
		}
	}
	return nil
}

// follow takes the index from the previous point to the last.
func (s *Store) follow(previous pointID, entries []index.Entry) error {
	point := s.manifest.point()
	s.indexMu.RLock()
	err := s.broken
	if err == nil {
		err = s.index.Put(slices.Concat([]index.Entry{mark(previous, point)}, entries, []index.Entry{mark(point, point)}))
	}
	s.indexMu.RUnlock()
	switch {
	case err == nil || errors.Is(err, ErrIndex):
		return err
	case errors.Is(err, syscall.ENOSPC):
		return fmt.Errorf("%w: %w", ErrIndex, err)
	}
	return s.rebuild(err)
}

// repair rebuilds the index, unless that has happened since the damage was seen.
func (s *Store) repair(rebuilds int, damage error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.rebuilds != rebuilds {
		return nil
	}
	return s.rebuild(damage)
}

func (s *Store) rebuild(reason error) error {
	s.indexMu.Lock()
	defer s.indexMu.Unlock()
	if s.manifest.summary.baseBytes > 0 && !errors.Is(reason, index.ErrUnwanted) {
		s.config.Log.Warn("rebuilding the index from the devices", "cause", reason)
	}
	s.rebuilds++
	err := s.index.Reset()
	if err == nil {
		err = s.applyStreams(s.manifest.point(), s.manifest.streams...)
	}
	s.broken = nil
	if err != nil {
		s.broken = fmt.Errorf("%w: %w", ErrIndex, err)
	}
	return s.broken
}

// applyStreams patches the index with streams that lead to a point.
func (s *Store) applyStreams(point pointID, streams ...stream) error {
	const batchBytes = 16 << 20
	batch := batch{store: s, position: map[pages.Key]int{}}
	for _, st := range streams {
		batch.isBase = st.point == s.manifest.streams[0].point
		for _, seg := range st.segments {
			b, err := s.readSegment(seg)
			if err == nil {
				err = eachEntry(b, batch.apply)
			}
			if err == nil && batch.bytes > batchBytes {
				err = batch.flush()
			}
			if err != nil {
				return err
			}
		}
	}
	batch.entries = append(batch.entries, mark(point, point))
	return batch.flush()
}

// batch gathers patched entries, so that many small deltas cost few writes.
type batch struct {
	store    *Store
	isBase   bool
	entries  []index.Entry
	position map[pages.Key]int
	bytes    int
}

func (b *batch) apply(key pages.Key, change []byte) (err error) {
	var value []byte
	i, seen := b.position[key]
	switch {
	case seen && b.entries[i].Value != nil:
		value, err = expand(key, b.entries[i].Value)
	case !seen && !b.isBase:
		value, err = b.store.get(key)
	}
	if err == nil {
		value, err = patch.Apply(value, change)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", key, err)
	}
	if !seen {
		i, b.position[key] = len(b.entries), len(b.entries)
		b.entries = append(b.entries, index.Entry{Key: key.Append(nil)})
	}
	b.bytes += 128 - len(b.entries[i].Value)
	b.entries[i].Value = nil
	if value != nil {
		b.entries[i].Value = patch.Append(nil, nil, value)
		b.bytes += len(b.entries[i].Value)
	}
	return nil
}

func (b *batch) flush() error {
	err := b.store.index.Put(b.entries)
	b.entries, b.bytes = nil, 0
	clear(b.position)
	return err
}
