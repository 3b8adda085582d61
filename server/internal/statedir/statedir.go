// Package statedir owns the state directory: its lock, its list of devices, and
// the place of the index and of the default pool.
//
// The devices are the pool. All else here can be made anew from them, so the
// package refuses rather than guesses when the list is lost or damaged. One
// process holds a directory at a time.
package statedir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/slabd/slabd/internal/durable"
)

// exitGrace is how long a server that was just killed may take to let go.
const exitGrace = 500 * time.Millisecond

// Dir is a state directory that this process holds.
type Dir struct {
	path string
	lock *os.File
	made []string // directories that were created, outermost first
}

// Lock takes hold of a state directory, and creates it if need be.
func Lock(path string) (*Dir, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	d := &Dir{path: path}
	if err = d.create(path); err == nil {
		d.lock, err = os.OpenFile(path, os.O_RDONLY|unix.O_DIRECTORY, 0)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cannot use %s as the state directory: %w: name another with --dir", path, err), d.removeUnused())
	}
	for deadline := time.Now().Add(exitGrace); ; time.Sleep(10 * time.Millisecond) {
		err := unix.Flock(int(d.lock.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		switch {
		case err == nil:
			return d, nil
		case !errors.Is(err, unix.EWOULDBLOCK):
			return nil, errors.Join(&fs.PathError{Op: "lock", Path: path, Err: err}, d.Unlock())
		case time.Now().After(deadline):
			return nil, errors.Join(fmt.Errorf("%s is in use: another slabd is already running there; stop it first, or name another directory with --dir", path), d.lock.Close())
		}
	}
}

func (d *Dir) create(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := d.create(filepath.Dir(path)); err != nil {
		return err
	}
	mode := fs.FileMode(0o755)
	if path == d.path {
		mode = 0o700
	}
	switch err := os.Mkdir(path, mode); {
	case errors.Is(err, fs.ErrExist): // another process was faster
		return nil
	case err != nil:
		return err
	}
	d.made = append(d.made, path)
	return durable.SyncDir(filepath.Dir(path))
}

// Unlock lets go of the directory. One that Lock created is removed if it is
// still empty, so that a refusal leaves nothing behind.
func (d *Dir) Unlock() error {
	return errors.Join(d.removeUnused(), d.lock.Close())
}

func (d *Dir) removeUnused() error {
	for _, path := range slices.Backward(d.made) {
		if err := os.Remove(path); errors.Is(err, unix.ENOTEMPTY) {
			break
		} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// Path is the directory's absolute path.
func (d *Dir) Path() string { return d.path }

// IndexDir is where the catalog's index is kept. It need not exist.
func (d *Dir) IndexDir() string { return filepath.Join(d.path, "index") }
