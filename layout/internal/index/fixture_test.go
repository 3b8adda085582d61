package index

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dir string) (idx Index, damage error) {
	t.Helper()
	idx, damage, err := Open(dir)
	must(t, err)
	t.Cleanup(func() { must(t, idx.Close()) })
	return idx, damage
}

func openWhole(t *testing.T, dir string) Index {
	t.Helper()
	idx, damage := open(t, dir)
	must(t, damage)
	return idx
}

const keyCount = 200

func keyOf(i int) []byte { return fmt.Appendf(nil, "key %03d", i) }

// history is every entry that was put, in order.
type history []Entry

// write puts transactions of a few entries, which overwrite and delete earlier ones.
func (h *history) write(t *testing.T, idx Index, transactions int) {
	t.Helper()
	for range transactions {
		random := rand.New(rand.NewPCG(uint64(len(*h)), 0))
		batch := make([]Entry, 10)
		for i := range batch {
			batch[i].Key = keyOf(random.IntN(keyCount))
			if random.IntN(8) > 0 {
				batch[i].Value = fmt.Appendf(nil, "value %0200d", len(*h)+i)
			}
		}
		must(t, idx.Put(batch))
		*h = append(*h, batch...)
	}
}

// prefixIn is the most entries of h that give what idx holds, or -1 if no number does.
func (h history) prefixIn(t *testing.T, idx Index) int {
	t.Helper()
	view := idx.View()
	defer view.Close()
	held := scan(t, view, "")
	for i := range keyCount {
		value, err := idx.Get(keyOf(i))
		must(t, err)
		if string(value) != held[string(keyOf(i))] {
			t.Fatalf("Get and Scan disagree on %s", keyOf(i))
		}
	}
	found, model := -1, map[string]string{}
	for n := 0; ; n++ {
		if maps.Equal(model, held) {
			found = n
		}
		if n == len(h) {
			return found
		}
		if delete(model, string(h[n].Key)); h[n].Value != nil {
			model[string(h[n].Key)] = string(h[n].Value)
		}
	}
}

func scan(t *testing.T, view View, prefix string) map[string]string {
	t.Helper()
	held, last := map[string]string{}, ""
	must(t, view.Scan([]byte(prefix), func(key, value []byte) error {
		if string(key) <= last {
			return fmt.Errorf("%s comes after %s", key, last)
		}
		last, held[string(key)] = string(key), string(value)
		return nil
	}))
	return held
}

// image is the files of a directory, by name.
type image map[string]file

// file leaves out its final zeros, as a log is mostly that.
type file struct {
	data []byte
	size int
}

func fileOf(data []byte) file { return file{data, len(data)} }

// capture gives, for an open index, what killing the process would leave.
func capture(t *testing.T, dir string) image {
	t.Helper()
	entries, err := os.ReadDir(dir)
	must(t, err)
	im, zeros := image{}, make([]byte, 4096)
	for _, entry := range entries {
		b, err := os.ReadFile(filepath.Join(dir, entry.Name()))
		must(t, err)
		size := len(b)
		for bytes.HasSuffix(b, zeros) {
			b = b[:len(b)-len(zeros)]
		}
		im[entry.Name()] = file{bytes.Clone(bytes.TrimRight(b, "\x00")), size}
	}
	return im
}

func (im image) restore(t *testing.T) (dir string) {
	t.Helper()
	dir = t.TempDir()
	for name, f := range im {
		must(t, os.WriteFile(filepath.Join(dir, name), f.data, 0o600))
		must(t, os.Truncate(filepath.Join(dir, name), int64(f.size)))
	}
	return dir
}

// named lists the files that match a pattern, the oldest first.
func (im image) named(pattern string) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(im)), func(name string) bool {
		ok, _ := filepath.Match(pattern, name)
		return !ok
	})
}
