package devices

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/slabd/slabd/foreignlun"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server/internal/statedir"
)

const watchInterval = 2 * time.Second

// Roster changes the devices of an open pool. Its methods may be called concurrently.
type Roster struct {
	pool    *layout.Pool
	set     *Set
	dir     *statedir.Dir
	sources *foreignlun.Sources

	mu   sync.Mutex // held for the whole of a change
	list statedir.List
	// known is the listed paths that the pool has named since it was opened.
	known map[string]bool
}

// NewRoster takes charge of the set with which a pool has just been opened, and
// lets go of the devices that the pool passed over.
func NewRoster(pool *layout.Pool, set *Set, sources *foreignlun.Sources, dir *statedir.Dir, list statedir.List) (*Roster, error) {
	r := &Roster{pool: pool, set: set, dir: dir, sources: sources, list: list, known: make(map[string]bool)}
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
		if err := errors.Join(r.readmitListed(ctx), r.TidyList()); err != nil {
			complain.Do(func() { r.set.log.Warn("keeping up with the devices failed, and will be tried again", "cause", err) })
		}
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
	}
}

func (r *Roster) readmitListed(ctx context.Context) (err error) {
	r.mu.Lock()
	paths := slices.DeleteFunc(slices.Clone(r.list.Paths), func(path string) bool { return !r.awaits(path) })
	for _, path := range paths {
		if foreignlun.IsRemote(path) || !r.awaits(path) {
			continue
		}
		if d, cause := r.set.open(path); cause != nil {
			r.notBack(cause)
		} else {
			err = errors.Join(err, r.takeBack(d))
		}
	}
	r.mu.Unlock()
	return errors.Join(err, eachRemote(paths, func(_ int, url string) error {
		d, err := dial(ctx, url, r.set.log)
		if err != nil {
			r.notBack(err)
			return nil
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		if !r.awaits(url) {
			return d.Device.Close()
		}
		r.set.hold(d)
		return r.takeBack(d)
	}))
}

// awaits reports whether a path may be that of a device which is out. r.mu is held.
func (r *Roster) awaits(path string) bool {
	return slices.Contains(r.list.Paths, path) && !r.set.holds(path) && r.pool.AwaitsDevice()
}

func (r *Roster) takeBack(d *device) error {
	if err := r.pool.Readmit(d.Member, false); err != nil {
		r.notBack(err)
		return r.set.Release(d.Device)
	}
	return nil
}

// notBack is no warning: the status says that the device is out, and this repeats without end.
func (r *Roster) notBack(cause error) { r.set.log.Debug("a listed device is not back", "cause", cause) }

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
