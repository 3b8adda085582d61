package index

import (
	"bytes"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// checkOpen wants reported damage and an empty index, or some first part of the
// writes. Either must take new writes. It returns how many of the old are there.
func checkOpen(t *testing.T, im image, h history) int {
	t.Helper()
	idx, damage := open(t, im.restore(t))
	n := h.prefixIn(t, idx)
	if n < 0 || damage != nil && n != 0 {
		t.Fatalf("holds the first %d writes, with damage: %v", n, damage)
	}
	h = h[:n:n]
	if h.write(t, idx, 1); h.prefixIn(t, idx) != len(h) {
		t.Error("new writes are not kept")
	}
	must(t, idx.Close())
	return n
}

// harms are the ways to damage one file. A negative size removes it.
var harms = map[string]func(file) file{
	"missing":        func(file) file { return file{size: -1} },
	"empty":          func(file) file { return file{} },
	"zeroed":         func(f file) file { return file{size: f.size} },
	"garbage":        func(file) file { return fileOf(bytes.Repeat([]byte("garbage"), 999)) },
	"cut in half":    func(f file) file { return fileOf(f.data[:len(f.data)/2]) },
	"cut by a byte":  func(f file) file { return fileOf(f.data[:max(len(f.data)-1, 0)]) },
	"torn":           func(f file) file { return file{f.data[:len(f.data)*3/4], f.size} },
	"flipped early":  func(f file) file { return flipped(f, 9) },
	"flipped midway": func(f file) file { return flipped(f, len(f.data)/2) },
	"flipped late":   func(f file) file { return flipped(f, len(f.data)-40) },
}

func flipped(f file, at int) file {
	if f.data = bytes.Clone(f.data); at >= 0 && at < len(f.data) {
		f.data[at] ^= 0x10
	}
	return f
}

func (im image) harmed(name, harm string) image {
	im = maps.Clone(im)
	if im[name] = harms[harm](im[name]); im[name].size < 0 {
		delete(im, name)
	}
	return im
}

// crashedWithTable has one table, and a log with the given number of transactions.
func crashedWithTable(t *testing.T, logged int) (im image, h history) {
	t.Helper()
	dir := t.TempDir()
	idx := openWhole(t, dir)
	h.write(t, idx, 20)
	must(t, idx.Put([]Entry{{[]byte("only in the table"), []byte("x")}}))
	h = append(h, Entry{[]byte("only in the table"), []byte("x")})
	must(t, idx.Close())
	h.write(t, openWhole(t, dir), logged)
	return capture(t, dir), h
}

func TestOpenWithOneDamagedFile(t *testing.T) {
	im, h := crashedWithTable(t, 10)
	for _, pattern := range []string{"*.mem", "*.vlog", "*.sst", "MANIFEST", "KEYREGISTRY", "DISCARD"} {
		names := im.named(pattern)
		for harm := range harms {
			// Opening is slow, and the files that hold no entries have few ways to fail.
			minor := pattern == "*.vlog" || pattern == "KEYREGISTRY" || pattern == "DISCARD"
			if (minor || testing.Short()) && harm != "empty" && harm != "garbage" && (minor || harm != "torn") {
				continue
			}
			t.Run(pattern+" "+harm, func(t *testing.T) { checkOpen(t, im.harmed(names[len(names)-1], harm), h) })
		}
	}
}

func TestOpenWithStrayFiles(t *testing.T) {
	im, h := crashedWithTable(t, 10)
	for _, name := range []string{"notes.txt", "x.mem", "00009.mem", "x.vlog", "000009.vlog", "000009.sst", "MANIFEST-REWRITE"} {
		t.Run(name, func(t *testing.T) { checkOpen(t, im.harmed(name, "garbage"), h) })
	}
}

func TestWhatAKillLeavesIsNoDamage(t *testing.T) {
	im, h := crashedWithTable(t, 10)
	for name, harm := range map[string]string{"00000.mem": "empty", "00009.mem": "empty", "000008.sst": "empty", "000009.sst": "garbage"} {
		if n := checkOpen(t, im.harmed(name, harm), h); n != len(h) {
			t.Errorf("with %s %s, it holds %d of %d writes", name, harm, n, len(h))
		}
	}
}

// Badger deletes the tables that its manifest does not list, and says nothing.
func TestLostTableIsNoticedBehindALongLog(t *testing.T) {
	im, h := crashedWithTable(t, memtableBytes/3400)
	for _, harm := range []string{"missing", "cut by a byte"} {
		t.Run(harm, func(t *testing.T) { checkOpen(t, im.harmed("MANIFEST", harm), h) })
	}
}

func TestOverlongLogIsDamage(t *testing.T) {
	im, _ := crashedWithTable(t, 1)
	name := im.named("*.mem")[0]
	im[name] = file{im[name].data, 4 * memtableBytes}
	if _, damage := open(t, im.restore(t)); damage == nil {
		t.Error("Open reported no damage")
	}
}

func TestLostOlderMemtable(t *testing.T) {
	dir := t.TempDir()
	idx := openWhole(t, dir)
	var h history
	h.write(t, idx, 20)
	im := capture(t, dir)
	must(t, idx.Close())
	h.write(t, openWhole(t, dir), 5)
	// This is the moment after a rotation: two logs, and no table yet.
	later := capture(t, dir)
	im["00002.mem"] = later[later.named("*.mem")[0]]
	if n := checkOpen(t, im, h); n != len(h) {
		t.Fatalf("with both logs, it holds %d of %d writes", n, len(h))
	}
	for _, harm := range []string{"missing", "empty", "torn"} {
		t.Run(harm, func(t *testing.T) { checkOpen(t, im.harmed("00001.mem", harm), h) })
	}
}

func TestBlockDamagedWhileOpen(t *testing.T) {
	dir, key := t.TempDir(), keyOf(keyCount/2)
	// Two tables in level 0 start a compaction. Once that has taken the old values
	// down, the new ones lie in a table that stays.
	for _, generation := range []string{"old", "old", "new"} {
		idx := openWhole(t, dir)
		for s, ok := idx.(*store); ok && s.db.Levels()[0].NumTables > 1; {
			time.Sleep(time.Millisecond)
		}
		var entries []Entry
		for i := range keyCount {
			entries = append(entries, Entry{keyOf(i), bytes.Repeat(append(keyOf(i), generation...), inlineBytes/10)})
		}
		must(t, idx.Put(entries))
		must(t, idx.Close())
	}
	idx := openWhole(t, dir)
	im := capture(t, dir)
	for _, name := range im.named("*.sst") {
		if at := bytes.Index(im[name].data, append(key, "new"...)); at >= 0 {
			f, err := os.OpenFile(filepath.Join(dir, name), os.O_WRONLY, 0)
			must(t, err)
			_, err = f.WriteAt([]byte("!"), int64(at))
			must(t, errors.Join(err, f.Close()))
		}
	}
	if value, err := idx.Get(key); !errors.Is(err, ErrDamaged) {
		t.Fatalf("got %.20q, %v", value, err)
	}
	must(t, idx.Reset())
	var h history
	if h.write(t, idx, 1); h.prefixIn(t, idx) != len(h) {
		t.Error("Reset did not leave an empty, usable index")
	}
}
