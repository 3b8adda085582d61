package windows

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
)

// read uses a span of a slab whose bytes are their offsets plus its ID, and reports whether it had a window.
func read(t *testing.T, s *Set, want Span, fills *atomic.Int64, meanwhile func()) bool {
	return s.Use(want, 100, func(b []byte) {
		fills.Add(1)
		for i := range b {
			b[i] = byte(want.Slab) + byte(want.Offset) + byte(i)
		}
	}, func(b []byte) bool {
		meanwhile()
		if len(b) != int(want.Length) || b[0] != byte(want.Slab)+byte(want.Offset) {
			t.Errorf("%+v has %v", want, b)
		}
		return true
	})
}

func TestAWindowServesWhatItCovers(t *testing.T) {
	var s Set
	var fills atomic.Int64
	for offset := int64(0); offset < 1000; offset += 25 {
		read(t, &s, Span{1, offset, 25}, &fills, func() {})
		read(t, &s, Span{2, offset, 25}, &fills, func() {})
	}
	if fills.Load() != 20 {
		t.Errorf("%d windows were read", fills.Load())
	}
}

func TestAWindowInUseIsNotTaken(t *testing.T) {
	var s Set
	var fills atomic.Int64
	var nest func(slab uint64)
	nest = func(slab uint64) {
		if had := read(t, &s, Span{slab, 0, 1}, &fills, func() { nest(slab + 1) }); had != (slab <= uint64(len(s.all))) {
			t.Errorf("reader %d had a window: %v", slab, had)
		}
	}
	nest(1)
}

func TestReadersSideBySide(t *testing.T) {
	var s Set
	var fills atomic.Int64
	var readers sync.WaitGroup
	for seed := range uint64(24) {
		readers.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for range 500 {
				read(t, &s, Span{1 + random.Uint64N(12), random.Int64N(200), 1 + random.Int64N(120)}, &fills, func() {})
			}
		})
	}
	readers.Wait()
}
