package index

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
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

func TestTailsGrowUntilRefusedAndOutliveCollection(t *testing.T) {
	dir := t.TempDir()
	s, m := openSmall(t, dir), model{}
	m.put(t, s, append(pagesOf(0, 600, 0), Entry{[]byte("short"), []byte("x")}))
	written := segmentFileBytes(t, dir)
	extend := func(entries []Entry) (refused []int) {
		must(t, s.Extend(entries, func(i int) { refused = append(refused, i) }))
		for i, e := range entries {
			if !slices.Contains(refused, i) {
				m[string(e.Key)] += string(e.Value)
			}
		}
		m.check(t, s)
		return refused
	}
	var tails []Entry
	for i := 0; i < 600; i += 2 {
		tails = append(tails, Entry{keyOf(i), bytes.Repeat([]byte{byte(i)}, MaxTailBytes/2)})
	}
	if n := [3]int{len(extend(tails)), len(extend(tails)), len(extend(tails))}; n != [3]int{0, 0, 300} || segmentFileBytes(t, dir) != written {
		t.Errorf("%v were refused, and the segments went from %d bytes to %d", n, written, segmentFileBytes(t, dir))
	}
	if refused := extend([]Entry{{[]byte("short"), []byte("y")}, {[]byte("none"), []byte("y")}}); len(refused) != 2 {
		t.Errorf("of a short value and none, %v were refused", refused)
	}
	var deletions []Entry
	for i := range 600 {
		if i%10 != 0 {
			deletions = append(deletions, Entry{Key: keyOf(i)})
		}
	}
	m.put(t, s, deletions)
	if segmentFileBytes(t, dir) > written/2 {
		t.Error("no segment was collected")
	}
	must(t, s.Close())
	m.check(t, openSmall(t, dir))
}

// A key that is collected between small changes would otherwise grow for ever.
func TestCollectingMakesNoRoomForALongerTail(t *testing.T) {
	s, m := openSmall(t, t.TempDir()), model{}
	m.put(t, s, pagesOf(0, 600, 0))
	tail, refusals := bytes.Repeat([]byte{1}, MaxTailBytes), 0
	var tails []Entry
	for i := range 600 {
		tails = append(tails, Entry{keyOf(i), tail})
		m[string(keyOf(i))] += string(tail)
	}
	for range 2 {
		must(t, s.Extend(tails, func(int) { refusals++ }))
		for _, segment := range slices.Sorted(maps.Keys(s.segments))[:len(s.segments)-1] {
			must(t, s.evacuate(segment))
		}
	}
	if refusals != len(tails) {
		t.Fatalf("%d of %d second tails were refused", refusals, len(tails))
	}
	m.check(t, s)
}
