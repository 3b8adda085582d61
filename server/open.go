package server

import (
	"errors"
	"fmt"
	"os"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server/internal/devices"
	"github.com/slabd/slabd/server/internal/statedir"
)

// withDir runs use while it holds a state directory.
func withDir(path string, use func(*statedir.Dir) error) error {
	dir, err := statedir.Lock(path)
	if err != nil {
		return err
	}
	return errors.Join(use(dir), dir.Unlock())
}

// withDevices runs use while it holds what can be opened of the listed devices.
// It completes the options from the directory and the list.
func withDevices(dir *statedir.Dir, list statedir.List, o layout.Options, use func(*devices.Set, layout.Options) error) error {
	floor, err := indexFloor(dir)
	if err != nil {
		return err
	}
	set, err := devices.Open(list.Paths, floor, o.Log)
	if err != nil {
		return err
	}
	if len(set.Members) == 0 {
		return errors.New("none of the devices can be opened: mend that, or say where they are with `slabd pool import PATH...`")
	}
	o.IndexDir, o.PoolID = dir.IndexDir(), list.PoolID
	limitMemory(o.CacheBytes)
	return errors.Join(use(set, o), set.Close())
}

// withPool runs use on the open pool, and then flushes and closes it.
func withPool(dir *statedir.Dir, list statedir.List, o layout.Options, use func(*layout.Pool, *devices.Set) error) error {
	return withDevices(dir, list, o, func(set *devices.Set, o layout.Options) error {
		o.Release = func(d raid.Device) {
			if err := set.Release(d); err != nil {
				o.Log.Warn("cannot close a device that the pool has finished with", "cause", err)
			}
		}
		pool, err := layout.Open(set.Members, o)
		if errors.Is(err, layout.ErrDataLoss) && !o.Force {
			return fmt.Errorf("%w; bring the devices back, or take what is left with `slabd pool import --force PATH...`", err)
		}
		if err != nil {
			return err
		}
		return errors.Join(use(pool, set), pool.Close())
	})
}

// indexFloor keeps sparse devices from filling the file system of the index.
func indexFloor(dir *statedir.Dir) (*raid.Floor, error) {
	if _, err := os.Stat(dir.IndexDir()); err == nil { // it may be a mount of its own
		return raid.NewFloor(dir.IndexDir(), layout.IndexRoomBytes)
	}
	return raid.NewFloor(dir.Path(), layout.IndexRoomBytes)
}
