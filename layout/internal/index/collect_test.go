package index

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
)

// churn rewrites a few keys often and the others seldom, so that segments do
// not die of themselves.
func (m model) churn(t *testing.T, idx Index, rounds int, after func()) {
	t.Helper()
	random := rand.New(rand.NewPCG(uint64(rounds), 0))
	for round := range rounds {
		var entries []Entry
		for range 4 {
			entries = append(entries, pageOf(random.IntN(keyCount), round))
		}
		for range 26 {
			entries = append(entries, pageOf(random.IntN(10), round))
		}
		m.put(t, idx, entries)
		after()
	}
}

func (m model) checkSize(t *testing.T, dir string) {
	t.Helper()
	live := 0
	for key, value := range m {
		if len(value) > inlineBytes {
			live += recordBytes([]byte(key), len(value))
		}
	}
	if size := segmentFileBytes(t, dir); size > 2*(live+smallSegment) {
		t.Fatalf("segments take %d bytes for %d live", size, live)
	}
}

func TestSizeLevelsOffAndShrinks(t *testing.T) {
	dir, want := t.TempDir(), model{}
	s := openSmall(t, dir)
	want.put(t, s, pagesOf(0, keyCount, 0))
	for _, rounds := range []int{40, 41} {
		want.churn(t, s, rounds, func() { want.checkSize(t, dir) })
		dir = capture(t, dir).restore(t)
		s = openSmall(t, dir)
		want.check(t, s)
	}
	var entries []Entry
	for i := range keyCount {
		if i%20 != 0 {
			entries = append(entries, Entry{keyOf(i), [][]byte{nil, {}, []byte("tiny")}[i%3]})
		}
	}
	want.put(t, s, entries)
	want.checkSize(t, dir)
	want.check(t, s)
}

func TestViewHoldsOnlyItsOwnSegments(t *testing.T) {
	dir, want := t.TempDir(), model{}
	s := openSmall(t, dir)
	want.put(t, s, pagesOf(0, keyCount, 0))
	view, then, sizeThen := s.View(), maps.Clone(want), segmentFileBytes(t, dir)
	want.churn(t, s, 60, func() {})
	want.put(t, s, pagesOf(0, keyCount, 99))
	if !maps.Equal(scan(t, view, ""), then) {
		t.Error("the view has changed")
	}
	held := segmentFileBytes(t, dir)
	view.Close()
	if freed := held - segmentFileBytes(t, dir); freed < sizeThen || freed > sizeThen+smallSegment {
		t.Errorf("closing a view of %d bytes freed %d", sizeThen, freed)
	}
	want.checkSize(t, dir)
}

func TestGetWhileCollecting(t *testing.T) {
	s, want := openSmall(t, t.TempDir()), model{}
	want.put(t, s, pagesOf(0, keyCount, 0))
	var done atomic.Bool
	var getter sync.WaitGroup
	defer getter.Wait()
	defer done.Store(true)
	getter.Go(func() {
		for i := 0; !done.Load(); i++ {
			key := keyOf(i % keyCount)
			if value, err := s.Get(key); err != nil || !bytes.HasPrefix(value, key) {
				t.Errorf("%s: %.30q, %v", key, value, err)
				return
			}
		}
	})
	want.churn(t, s, 60, func() {})
}
