package catalog

import (
	"context"
	"errors"
	"slices"

	"github.com/slabd/slabd/layout/internal/index"
	"github.com/slabd/slabd/layout/internal/pages"
)

// RebaseDue reports that the deltas outweigh the base, or that the catalog has shrunk.
func (s *Store) RebaseDue() bool { return s.rebaseDue.Load() || s.rebaseWanted.Load() }

// Exposed reports that some of the catalog lies in a lost parity group.
func (s *Store) Exposed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	exposed := func(seg segment) bool { return seg.placement.Exposed() }
	return exposed(s.stored) || slices.ContainsFunc(s.manifest.streams, func(st stream) bool { return slices.ContainsFunc(st.segments, exposed) })
}

// WantRebase makes a new base due, until one is begun.
func (s *Store) WantRebase() { s.rebaseWanted.Store(true) }

// Rebase writes a new base if one is due, while commits go on. The next Commit
// puts it in the place of the streams that it covers.
func (s *Store) Rebase(ctx context.Context) error {
	s.rebaseMu.Lock()
	defer s.rebaseMu.Unlock()
	s.mu.Lock()
	due := s.RebaseDue() && s.newBase == nil
	s.mu.Unlock()
	if !due {
		return nil
	}
	wanted := s.rebaseWanted.Swap(false)
	w := streamWriter{store: s}
	err := s.scan(nil, func(point pointID) {
		w.abandon()
		w = streamWriter{store: s, isBase: true, stream: stream{point: point}}
	}, func(key pages.Key, whole []byte) error {
		return errors.Join(ctx.Err(), w.add(key, whole))
	})
	if err == nil {
		err = w.flush()
	}
	if err != nil {
		if w.abandon(); wanted {
			s.WantRebase()
		}
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.newBase = &w.stream
	return nil
}

// scan visits the entries of some kinds, or of all, at one point, as patches
// from nothing. If they do not add up to the manifest's digests, it rebuilds the
// index and begins again.
func (s *Store) scan(kinds []pages.Kind, begin func(pointID), visit func(key pages.Key, whole []byte) error) error {
	for retried := false; ; retried = true {
		s.mu.Lock()
		s.indexMu.RLock()
		view, want, rebuilds, err := s.index.View(), s.manifest.summary, s.rebuilds, s.broken
		point := s.manifest.point()
		s.mu.Unlock()
		if err == nil {
			begin(point)
			err = verifyView(view, kinds, want, visit)
		}
		view.Close()
		s.indexMu.RUnlock()
		if !errors.Is(err, index.ErrDamaged) || retried {
			return err
		}
		if err := s.repair(rebuilds, err); err != nil {
			return err
		}
	}
}
