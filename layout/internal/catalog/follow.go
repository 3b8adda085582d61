package catalog

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"syscall"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout/internal/index"
	"github.com/slabd/slabd/layout/internal/pages"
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
	var amended, whole []pages.Change
	var scratch []byte
	for _, c := range changes {
		if c.Amends() && len(c.New) > 2*index.MaxTailBytes {
			if scratch = c.AppendPatch(scratch[:0]); len(scratch) < index.MaxTailBytes {
				tails, amended = append(tails, index.Entry{Key: c.Key.Append(nil), Value: link(scratch)}), append(amended, c)
				continue
			}
		}
		whole = append(whole, c)
	}
	w := indexWriter{index: s.index, entries: []index.Entry{mark(previous, point)}}
	if len(tails) > 0 {
		if err := w.flush(); err != nil {
			return err
		}
		if err := s.index.Extend(tails, func(i int) { whole = append(whole, amended[i]) }); err != nil {
			return err
		}
	}
	for _, c := range whole {
		if err := w.add(c.Key, c.New); err != nil {
			return err
		}
	}
	return w.flush(mark(point, point))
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
	b := backlog{store: s, chains: map[pages.Key][]byte{}}
	for _, st := range streams {
		b.ofBase = st.point == s.manifest.streams[0].point
		for i, seg := range st.segments {
			entries, err := s.readSegment(seg)
			if err == nil {
				err = eachEntry(entries, b.add)
			}
			if err == nil && (b.bytes > backlogBytes || b.ofBase && i == len(st.segments)-1) {
				err = b.apply()
			}
			if err != nil {
				return err
			}
		}
	}
	if err := b.apply(); err != nil {
		return err
	}
	return s.index.Put([]index.Entry{mark(point, point)})
}

const backlogBytes = 48 << 20

// backlog gathers patches by key, so that a page that many deltas change is read and written once for all.
type backlog struct {
	store  *Store
	ofBase bool
	chains map[pages.Key][]byte
	bytes  int
}

func (b *backlog) add(key pages.Key, change []byte) error {
	const keyOverhead = 96
	chain, seen := b.chains[key]
	if b.bytes -= cap(chain); !seen {
		b.bytes += keyOverhead
	}
	b.chains[key] = fields.AppendBytes(chain, change)
	b.bytes += cap(b.chains[key])
	return nil
}

func (b *backlog) apply() (err error) {
	w := indexWriter{index: b.store.index}
	for _, key := range slices.SortedFunc(maps.Keys(b.chains), pages.Key.Compare) {
		var value []byte
		if !b.ofBase {
			if value, err = b.store.get(key); err != nil {
				return err
			}
		}
		if value, err = applyChain(value, b.chains[key]); err != nil {
			return fmt.Errorf("%s: %w", key, err)
		}
		if err := w.add(key, value); err != nil {
			return err
		}
	}
	clear(b.chains)
	b.bytes = 0
	return w.flush()
}

// indexWriter puts whole values into the index, a few megabytes at a time.
type indexWriter struct {
	index   index.Index
	entries []index.Entry
	bytes   int
}

func (w *indexWriter) add(key pages.Key, value []byte) error {
	const batchBytes, entryOverhead = 8 << 20, 96
	chain := chainOf(value)
	w.entries = append(w.entries, index.Entry{Key: key.Append(nil), Value: chain})
	if w.bytes += len(chain) + entryOverhead; w.bytes < batchBytes {
		return nil
	}
	return w.flush()
}

func (w *indexWriter) flush(last ...index.Entry) error {
	entries := append(w.entries, last...)
	w.entries, w.bytes = nil, 0
	return w.index.Put(entries)
}
