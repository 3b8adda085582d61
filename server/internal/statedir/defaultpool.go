package statedir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/slabd/slabd/internal/durable"
)

// MakeDefaultPool gives a directory that has no device list a pool of so many
// files in DIR/devices. It calls create to make the files and the pool in them.
//
// The pool is built out of sight, in a draft directory, and counts once the
// draft has a list of its own. After a crash, a draft without a list is thrown
// away and one with a list is moved into place. Nothing outside the draft is
// ever overwritten.
func (d *Dir) MakeDefaultPool(files int, create func(paths []string) (poolID string, err error)) (List, error) {
	home := filepath.Join(d.path, "devices")
	draft := filepath.Join(home, ".draft")
	list, err := d.readList(filepath.Join(draft, listName))
	if errors.Is(err, fs.ErrNotExist) {
		if err := d.checkUnused(home); err != nil {
			return List{}, err
		}
		if list, err = d.buildDraft(draft, files, create); err != nil {
			return List{}, errors.Join(err, os.RemoveAll(draft))
		}
	} else if err != nil {
		return List{}, err
	}

	for i, path := range list.Paths {
		from, to := filepath.Join(draft, filepath.Base(path)), filepath.Join(home, filepath.Base(path))
		list.Paths[i] = to
		if _, err := os.Lstat(to); err == nil {
			continue // moved before a crash
		} else if !errors.Is(err, fs.ErrNotExist) {
			return List{}, err
		}
		if err := os.Rename(from, to); err != nil {
			return List{}, err
		}
	}
	if err := durable.SyncDir(home); err != nil {
		return List{}, err
	}
	if err := d.WriteList(list); err != nil {
		return List{}, err
	}
	return list, os.RemoveAll(draft)
}

func (d *Dir) buildDraft(draft string, files int, create func(paths []string) (string, error)) (list List, err error) {
	if err := os.RemoveAll(draft); err != nil {
		return list, err
	}
	if err := d.create(draft); err != nil {
		return list, err
	}
	var drafts []string
	for i := range files {
		name := fmt.Sprintf("%d.img", i)
		drafts = append(drafts, filepath.Join(draft, name))
		list.Paths = append(list.Paths, filepath.Join(filepath.Dir(draft), name))
	}
	if list.PoolID, err = create(drafts); err != nil {
		return list, err
	}
	return list, d.writeList(filepath.Join(draft, listName), list)
}

// checkUnused looks for traces of a pool whose list was lost. A new, empty pool
// would hide it, at best.
func (d *Dir) checkUnused(home string) error {
	for _, trace := range []struct{ dir, paths string }{{home, home + "/*"}, {d.IndexDir(), "PATH..."}} {
		entries, err := os.ReadDir(trace.dir)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		for _, entry := range entries {
			if name := entry.Name(); name[0] != '.' && name != "lost+found" {
				return fmt.Errorf("%s has no device list, but %s is not empty: get the pool back with `slabd pool import %s`, or move that directory away to start afresh",
					d.path, trace.dir, trace.paths)
			}
		}
	}
	return nil
}
