package catalog

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout/internal/index"
	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/layout/internal/patch"
)

const (
	// batchBytes is about as much as the index is given at a time.
	batchBytes = 8 << 20
	// entryOverhead is the memory that an entry of a batch takes beside its value.
	entryOverhead = 128
)

// Beside the entries, the index holds a mark of two points: every entry is at
// the first or at the second.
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
func (s *Store) follow(previous pointID, changes []pages.Change) error {
	s.indexMu.RLock()
	err := s.broken
	if err == nil {
		err = s.putChanges(previous, s.manifest.point(), changes)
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

// putChanges adds short patches to their chains, and writes anew the entries that have no room for theirs.
func (s *Store) putChanges(previous, point pointID, changes []pages.Change) error {
	var tails []index.Entry
	var amended, whole []*pages.Change
	var scratch []byte
	for i := range changes {
		c := &changes[i]
		if c.Empty() {
			continue
		}
		if c.Amends() && len(c.New) > 2*index.MaxTailBytes {
			if scratch = c.AppendPatch(scratch[:0]); len(scratch) < index.MaxTailBytes {
				tails, amended = append(tails, index.Entry{Key: c.Key.Append(nil), Value: link(scratch)}), append(amended, c)
				continue
			}
		}
		whole = append(whole, c)
	}
	entries, bytes := []index.Entry{mark(previous, point)}, 0
	if len(tails) > 0 {
		err := s.index.Put(entries)
		if err == nil {
			err = s.index.Extend(tails, func(i int) { whole = append(whole, amended[i]) })
		}
		if entries = nil; err != nil {
			return err
		}
	}
	for _, c := range whole {
		chain := chainOf(c.New)
		entries = append(entries, index.Entry{Key: c.Key.Append(nil), Value: chain})
		if bytes += entryOverhead + len(chain); bytes > batchBytes {
			if err := s.index.Put(entries); err != nil {
				return err
			}
			entries, bytes = nil, 0
		}
	}
	return s.index.Put(append(entries, mark(point, point)))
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
	chain := chainOf(value)
	b.bytes += entryOverhead + len(chain) - len(b.entries[i].Value)
	b.entries[i].Value = chain
	return nil
}

func (b *batch) flush() error {
	err := b.store.index.Put(b.entries)
	b.entries, b.bytes = nil, 0
	clear(b.position)
	return err
}
