package index

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"testing"
)

const (
	smallSegment = 64 << 10
	pageBytes    = 1000
)

// openSmall opens an index whose segments fill quickly.
func openSmall(t *testing.T, dir string) *store {
	t.Helper()
	s := openWhole(t, dir).(*store)
	s.segmentBytes = smallSegment
	return s
}

func pageOf(i, generation int) Entry {
	return Entry{keyOf(i), bytes.Repeat(fmt.Appendf(nil, "%s %012d", keyOf(i), generation), pageBytes/20)}
}

func pagesOf(from, to, generation int) (entries []Entry) {
	for i := from; i < to; i++ {
		entries = append(entries, pageOf(i, generation))
	}
	return entries
}

// model is what an index should hold.
type model map[string]string

func (m model) put(t *testing.T, idx Index, entries []Entry) {
	t.Helper()
	must(t, idx.Put(entries))
	for _, e := range entries {
		if delete(m, string(e.Key)); e.Value != nil {
			m[string(e.Key)] = string(e.Value)
		}
	}
}

func (m model) check(t *testing.T, idx Index) {
	t.Helper()
	view := idx.View()
	defer view.Close()
	if got := scan(t, view, ""); !maps.Equal(got, m) {
		t.Fatalf("the %d entries held are not the %d wanted", len(got), len(m))
	}
	for key, value := range m {
		if got, err := idx.Get([]byte(key)); err != nil || string(got) != value {
			t.Fatalf("%s: %.30q, %v", key, got, err)
		}
	}
}

func segmentFileBytes(t *testing.T, dir string) (size int) {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, "*"+segmentSuffix))
	must(t, err)
	for _, path := range paths {
		info, err := os.Stat(path)
		must(t, err)
		size += int(info.Size())
	}
	return size
}
