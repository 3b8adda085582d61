package statedir

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func lock(t *testing.T, path string) *Dir {
	t.Helper()
	d, err := Lock(path)
	must(t, err)
	t.Cleanup(func() { must(t, d.Unlock()) })
	return d
}

func TestEditedLists(t *testing.T) {
	d := lock(t, t.TempDir())
	for text, problem := range map[string]string{
		"\ufeff{\r\n\"format\": 1,\r\n\"pool\": \"p\",\r\n\"devices\": [\"/a\"]}\r\n": "",

		`{"format": 1, "pool": "p", "devices": ["/a",]}`: "is damaged",
		`{"format": 1, "pool": "p", "devices": ["a"]}`:   "not an absolute path",
		`{"format": 1, "devices": ["/a"]}`:               "is damaged",
		`{"pool": "p", "devices": ["/a"]}`:               "is damaged",
		`{"devices": 7, "format": 2}`:                    "format version 2",
	} {
		must(t, os.WriteFile(filepath.Join(d.Path(), listName), []byte(text), 0o600))
		list, err := d.ReadList()
		if problem == "" && (err != nil || list.PoolID != "p" || !slices.Equal(list.Paths, []string{"/a"})) ||
			problem != "" && (err == nil || !strings.Contains(err.Error(), problem)) {
			t.Errorf("%q: %+v, %v", text, list, err)
		}
	}
}

func touchAll(paths []string) (id string, err error) {
	for _, path := range paths {
		err = errors.Join(err, os.WriteFile(path, nil, 0o600))
	}
	return "first", err
}

func TestDefaultPoolIsFinishedAfterACrash(t *testing.T) {
	for moved := range 4 {
		d := lock(t, t.TempDir())
		draft := filepath.Join(d.Path(), "devices", ".draft")
		want, err := d.buildDraft(draft, 3, touchAll)
		must(t, err)
		for _, path := range want.Paths[:moved] {
			must(t, os.Rename(filepath.Join(draft, filepath.Base(path)), path))
		}
		_, err = d.MakeDefaultPool(3, func([]string) (string, error) { return "", errors.New("made a second pool") })
		must(t, err)
		got, err := d.ReadList()
		must(t, err)
		files, err := filepath.Glob(filepath.Join(d.Path(), "devices", "*"))
		must(t, err)
		if got.PoolID != "first" || !slices.Equal(got.Paths, want.Paths) || !slices.Equal(files, want.Paths) {
			t.Errorf("after %d moves: %+v, with the files %v", moved, got, files)
		}
	}
}

func TestFailedDefaultPoolLeavesNothing(t *testing.T) {
	parent := filepath.Join(t.TempDir(), "new")
	d, err := Lock(filepath.Join(parent, "state"))
	must(t, err)
	full := errors.New("full")
	_, err = d.MakeDefaultPool(3, func(paths []string) (string, error) {
		_, err := touchAll(paths)
		return "", errors.Join(err, full)
	})
	must(t, d.Unlock())
	if _, statErr := os.Stat(parent); !errors.Is(err, full) || !errors.Is(statErr, os.ErrNotExist) {
		t.Errorf("MakeDefaultPool: %v; the directory: %v", err, statErr)
	}
}
