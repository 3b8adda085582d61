package index

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"
)

// checkDamageShows wants each value right or refused, and some refused.
func checkDamageShows(t *testing.T, idx Index, want model) {
	t.Helper()
	refused := 0
	for key, value := range want {
		if got, err := idx.Get([]byte(key)); errors.Is(err, ErrDamaged) {
			refused++
		} else if err != nil || string(got) != value {
			t.Fatalf("%s: %.30q, %v", key, got, err)
		}
	}
	view := idx.View()
	defer view.Close()
	if err := view.Scan(nil, func(_, _ []byte) error { return nil }); refused == 0 || !errors.Is(err, ErrDamaged) {
		t.Errorf("%d values were refused, and Scan gave %v", refused, err)
	}
}

var segmentHarms = []string{"missing", "empty", "cut in half", "cut by a byte", "zeroed", "flipped late"}

func TestSegmentDamagedWhileClosed(t *testing.T) {
	dir, want := t.TempDir(), model{}
	want.put(t, openSmall(t, dir), pagesOf(0, keyCount, 1))
	im := capture(t, dir)
	for i, harm := range segmentHarms {
		t.Run(harm, func(t *testing.T) {
			names := im.named("*" + segmentSuffix)
			name := names[i%2*(len(names)-1)]
			idx, damage := open(t, im.harmed(name, harm).restore(t))
			if harms[harm](im[name]).size == im[name].size {
				must(t, damage)
				checkDamageShows(t, idx, want)
				return
			}
			if damage == nil {
				t.Error("Open reported no damage")
			}
			model{}.check(t, idx)
		})
	}
}

func harmSegment(t *testing.T, dir string, segment uint32, harm func(file) file) {
	t.Helper()
	path := filepath.Join(dir, segmentName(segment))
	b, err := os.ReadFile(path)
	must(t, err)
	if f := harm(fileOf(b)); f.size < 0 {
		must(t, os.Remove(path))
	} else {
		must(t, errors.Join(os.WriteFile(path, f.data, 0o600), os.Truncate(path, int64(f.size))))
	}
}

func TestSegmentDamagedWhileOpen(t *testing.T) {
	for _, harm := range segmentHarms {
		t.Run(harm, func(t *testing.T) {
			dir, want := t.TempDir(), model{}
			s := openSmall(t, dir)
			want.put(t, s, pagesOf(0, keyCount, 1))
			harmSegment(t, dir, 1, harms[harm])
			checkDamageShows(t, s, want)
			if err := s.evacuate(1); !errors.Is(err, ErrDamaged) {
				t.Errorf("collecting gave %v", err)
			}
			checkDamageShows(t, s, want)
		})
	}
}

func TestCollectingKeepsARecordWhoseKeyIsDamaged(t *testing.T) {
	dir, want := t.TempDir(), model{}
	s := openSmall(t, dir)
	want.put(t, s, pagesOf(0, keyCount, 1))
	harmSegment(t, dir, 1, func(f file) file { return flipped(f, headerBytes) })
	if err := s.evacuate(1); !errors.Is(err, ErrDamaged) {
		t.Errorf("collecting gave %v", err)
	}
	want.check(t, s)
}

func TestCrashBetweenValuesAndTheirPlaces(t *testing.T) {
	dir, want := t.TempDir(), model{}
	s := openSmall(t, dir)
	want.put(t, s, pagesOf(0, 10, 1))
	im := capture(t, dir)
	must(t, s.Put(pagesOf(0, keyCount, 2)))
	later := capture(t, dir)
	for _, name := range later.named("*" + segmentSuffix) {
		im[name] = later[name]
	}
	dir = im.restore(t)
	s = openSmall(t, dir)
	want.check(t, s)
	if size := segmentFileBytes(t, dir); size > smallSegment {
		t.Errorf("segments of %d bytes were left", size)
	}
	want.put(t, s, pagesOf(5, keyCount, 3))
	want.check(t, s)
}

func TestOversizedValueIsRefused(t *testing.T) {
	idx, want := openWhole(t, t.TempDir()), model{}
	largest := bytes.Repeat([]byte{1}, maxValueBytes)
	want.put(t, idx, []Entry{{keyOf(0), largest}})
	if idx.Put([]Entry{{Key: keyOf(0)}, {keyOf(1), append(largest, 1)}}) == nil {
		t.Error("Put succeeded")
	}
	want.check(t, idx)
}
