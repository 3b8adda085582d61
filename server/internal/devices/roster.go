package devices

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server/internal/statedir"
)

const watchInterval = 2 * time.Second

// Roster changes the devices of an open pool. Its methods may be called concurrently.
type Roster struct {
	pool *layout.Pool
	set  *Set
	dir  *statedir.Dir
	log  *slog.Logger

	mu   sync.Mutex // held for the whole of a change
	list statedir.List
	// known is the listed paths that the pool has named since it was opened.
	known map[string]bool
}

// NewRoster takes charge of the set with which a pool has just been opened, and
// lets go of the devices that the pool passed over.
func NewRoster(pool *layout.Pool, set *Set, dir *statedir.Dir, list statedir.List, log *slog.Logger) (*Roster, error) {
	r := &Roster{pool: pool, set: set, dir: dir, log: log, list: list, known: make(map[string]bool)}
	for _, d := range set.devices() {
		if !r.has(d.Path, raid.Online, raid.Removing, raid.Failed) {
			if err := set.Release(d.Device); err != nil {
				return nil, err
			}
		}
	}
	return r, r.TidyList()
}

// has reports whether the pool has a device at a path, in one of some states.
func (r *Roster) has(path string, states ...raid.DeviceState) bool {
	return slices.ContainsFunc(r.pool.Status().Devices, func(d raid.DeviceStatus) bool {
		return d.Path == path && slices.Contains(states, d.State)
	})
}

// Watch takes in the listed devices that come back, and drops from the list
// those that have been removed, until ctx ends.
func (r *Roster) Watch(ctx context.Context) {
	complain := rate.Sometimes{First: 1, Interval: time.Minute}
	for tick := time.Tick(watchInterval); ; {
		if err := errors.Join(r.readmitListed(), r.TidyList()); err != nil {
			complain.Do(func() { r.log.Warn("keeping up with the devices failed, and will be tried again", "cause", err) })
		}
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
	}
}

func (r *Roster) readmitListed() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, path := range r.list.Paths {
		if r.set.holds(path) || !r.pool.AwaitsDevice() {
			continue
		}
		d, err := r.set.open(path)
		if err == nil {
			if err = r.pool.Readmit(d.Member, false); err != nil {
				if err := r.set.Release(d.Device); err != nil {
					return err
				}
			}
		}
		if err != nil { // The status says that it is out, and this would repeat without end.
			r.log.Debug("a listed device is not back", "cause", err)
		}
	}
	return nil
}

// TidyList drops the paths that the pool no longer has from the list.
func (r *Roster) TidyList() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	named, someOut := make(map[string]bool), false
	for _, d := range r.pool.Status().Devices {
		named[d.Path], r.known[d.Path] = true, true
		someOut = someOut || !d.Leaving && d.State != raid.Online
	}
	err := r.writeList(slices.DeleteFunc(slices.Clone(r.list.Paths), func(path string) bool {
		// A path that the pool has never named may be where the user expects a missing device.
		return !named[path] && !r.set.holds(path) && (r.known[path] || !someOut)
	}))
	for path := range r.known {
		if !slices.Contains(r.list.Paths, path) {
			delete(r.known, path)
		}
	}
	return err
}

func (r *Roster) writeList(paths []string) error {
	if slices.Equal(paths, r.list.Paths) {
		return nil
	}
	list := statedir.List{PoolID: r.list.PoolID, Paths: paths}
	if err := r.dir.WriteList(list); err != nil {
		return fmt.Errorf("cannot write the device list: %w", err)
	}
	r.list = list
	return nil
}

// Remove has the pool begin to empty the device of that Name.
func (r *Roster) Remove(path string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.pool.ChangeDevices(raid.Change{Remove: path})
}
