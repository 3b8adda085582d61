// Package windows keeps a few stretches of slabs that were read ahead from hard
// disks, so that several short reads of a stream cost one seek. Slabs never
// change and their IDs are never reused, so a window cannot go stale. Its bytes
// are unverified.
package windows

import (
	"slices"
	"sync"
)

// Set is the latest few windows. The zero value is ready for use.
type Set struct {
	mu    sync.Mutex
	all   [16]window
	clock uint64
}

// Span is some bytes of a slab.
type Span struct {
	Slab           uint64
	Offset, Length int64
}

func (s Span) covers(other Span) bool {
	return s.Slab == other.Slab && s.Offset <= other.Offset && other.Offset+other.Length <= s.Offset+s.Length
}

type window struct {
	Span
	data []byte
	// filling is held while data is being read.
	filling sync.RWMutex
	users   int
	usedAt  uint64
}

// Use calls use with the bytes of a span, and returns what it does. If no window
// has them, fill first reads one that begins with them and has this length. If
// all windows are in use, Use returns false.
func (s *Set) Use(want Span, length int64, fill func([]byte), use func([]byte) bool) bool {
	w, fresh := s.take(want, length)
	if w == nil {
		return false
	}
	if fresh {
		w.data = slices.Grow(w.data[:0], int(w.Length))[:w.Length]
		fill(w.data)
		w.filling.Unlock()
	}
	w.filling.RLock()
	sound := use(w.data[want.Offset-w.Offset:][:want.Length])
	w.filling.RUnlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	w.users--
	return sound
}

func (s *Set) take(want Span, length int64) (w *window, fresh bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	fresh = true
	for i := range s.all {
		if other := &s.all[i]; other.covers(want) {
			w, fresh = other, false
			break
		} else if other.users == 0 && (w == nil || other.usedAt < w.usedAt) {
			w = other
		}
	}
	if w == nil {
		return nil, false
	}
	if fresh {
		w.Span = Span{want.Slab, want.Offset, max(length, want.Length)}
		w.filling.Lock() // It has no users.
	}
	s.clock++
	w.users, w.usedAt = w.users+1, s.clock
	return w, fresh
}
