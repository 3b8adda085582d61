package index

import (
	"bytes"
	"maps"
	"testing"
)

func TestWritesSurviveACrashAndAClose(t *testing.T) {
	dir := t.TempDir()
	idx := openWhole(t, dir)
	var h history
	h.write(t, idx, 20)
	crashed := capture(t, dir).restore(t)
	must(t, idx.Close())
	for _, dir := range []string{crashed, dir} {
		if n := h.prefixIn(t, openWhole(t, dir)); n != len(h) {
			t.Errorf("holds %d of %d writes", n, len(h))
		}
	}
}

func TestViewKeepsItsMomentAndItsPrefix(t *testing.T) {
	idx := openWhole(t, t.TempDir())
	must(t, idx.Put([]Entry{{[]byte("a1"), []byte("x")}, {[]byte("a2"), []byte("y")}, {[]byte("b"), []byte("z")}}))
	view := idx.View()
	defer view.Close()
	must(t, idx.Put([]Entry{{[]byte("a1"), nil}, {[]byte("a2"), []byte("new")}, {[]byte("a3"), []byte("new")}}))
	if got := scan(t, view, "a"); !maps.Equal(got, map[string]string{"a1": "x", "a2": "y"}) {
		t.Errorf("the view holds %v", got)
	}
}

func TestPutTakesMoreThanOneTransactionHolds(t *testing.T) {
	idx := openWhole(t, t.TempDir())
	var entries []Entry
	for i := range 12 {
		entries = append(entries, Entry{keyOf(i), bytes.Repeat([]byte{byte(i)}, 513<<10)})
	}
	for i := range 20_000 {
		entries = append(entries, Entry{Key: keyOf(keyCount + i)})
	}
	must(t, idx.Put(entries))
	for _, e := range entries[:13] {
		if value, err := idx.Get(e.Key); err != nil || !bytes.Equal(value, e.Value) {
			t.Errorf("%s: %d bytes, %v", e.Key, len(value), err)
		}
	}
}

func TestClosedIndexGivesErrors(t *testing.T) {
	idx := openWhole(t, t.TempDir())
	must(t, idx.Close())
	view := idx.View()
	defer view.Close()
	if _, err := idx.Get(keyOf(0)); err == nil || idx.Put([]Entry{{Key: keyOf(0)}}) == nil || view.Scan(nil, nil) == nil {
		t.Error("a call succeeded")
	}
}
