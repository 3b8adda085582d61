package devices

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/slabd/slabd/raid"
)

// releaseGrace is how long the pool may take to notice that a device is gone, and to let go of it.
const releaseGrace = 5 * time.Second

// UnfitError refuses a device before the pool has been asked.
type UnfitError struct{ error }

// Offer is devices for an open pool.
type Offer struct {
	Candidates []Candidate
	// SizeBytes and Force are as in ClaimOptions.
	SizeBytes int64
	Force     bool
	// Listeners are where this server serves volumes, none of which can be its device.
	Listeners []string
}

// Add gives the pool new devices, and takes back those that are its own.
func (r *Roster) Add(ctx context.Context, o Offer) (added, readmitted []string, err error) {
	err = r.withOffer(ctx, o, func(offered []*device) error {
		// Only the pool can tell whose a label is, and it takes its own at once. So all else is checked first.
		if err := o.checkBlank(slices.DeleteFunc(slices.Clone(offered), func(d *device) bool { return d.labelled })); err != nil {
			return err
		}
		var fresh []*device
		for _, d := range offered {
			back, err := r.readmit(d)
			switch {
			case err != nil:
				return err
			case back:
				readmitted = append(readmitted, d.Path)
			default:
				fresh, added = append(fresh, d), append(added, d.Path)
			}
		}
		if err := o.checkBlank(fresh); err != nil || fresh == nil {
			return err
		}
		return r.enrol(fresh, "")
	})
	if err != nil && readmitted != nil {
		err = fmt.Errorf("%w (the pool has taken back %s)", err, strings.Join(readmitted, " and "))
	}
	return added, readmitted, err
}

// Replace gives the pool new devices, and has it begin to empty the one of that Name.
func (r *Roster) Replace(ctx context.Context, old string, o Offer) error {
	return r.withOffer(ctx, o, func(offered []*device) error {
		if err := o.checkBlank(offered); err != nil {
			return err
		}
		return r.enrol(offered, old)
	})
}

func (o Offer) checkBlank(list []*device) error {
	if err := checkBlank(list, "`slabd device add` takes back only one that this pool has lost"); err != nil && !o.Force {
		return UnfitError{err}
	}
	return nil
}

// withOffer runs use on the open candidates. Of those that the pool does not take, it leaves no trace.
func (r *Roster) withOffer(ctx context.Context, o Offer, use func([]*device) error) error {
	offered := &Set{floor: r.set.floor, log: r.set.log}
	unfit := func(err error) error { return errors.Join(UnfitError{err}, offered.Abandon()) }
	// A host that does not answer must hold up no other change.
	if err := r.checkFree(o.Candidates); err != nil {
		return unfit(err)
	}
	if err := offered.examineRemote(ctx, o.Candidates); err != nil {
		return unfit(err)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	listed := r.list.Paths
	if err := cmp.Or(r.checkFree(o.Candidates), r.checkConnected(offered.held, o.Listeners)); err != nil {
		return unfit(err)
	}
	if err := offered.examineLocal(o.Candidates, o.SizeBytes); err != nil {
		return unfit(err)
	}
	// The pool may release a device as soon as it has it, so they change hands first.
	list := offered.held
	offered.held = nil
	for _, d := range list {
		if d.wipe != nil && !d.labelled {
			d.Device = &occupied{d.Device, sync.OnceValue(d.wipe)}
		}
		r.set.hold(d)
	}
	err := use(list)
	if err == nil {
		return nil
	}
	var taken []*device
	for _, d := range list {
		if r.has(d.Path, raid.Online) {
			taken = append(taken, d)
			offered.created = slices.DeleteFunc(offered.created, func(path string) bool { return path == d.Path })
		} else {
			err = errors.Join(err, r.set.Release(d.Device))
		}
	}
	return errors.Join(err, offered.Abandon(), r.writeList(withPaths(listed, taken...)))
}

// checkFree refuses candidates that are the pool's devices or sources, without opening them.
func (r *Roster) checkFree(candidates []Candidate) error {
	for _, c := range candidates {
		if err := cmp.Or(r.sources.CheckNotImported(c.Path), r.awaitRelease(c.Path)); err != nil {
			return err
		}
	}
	return nil
}

// checkConnected is checkFree for what only a connection shows.
func (r *Roster) checkConnected(remotes []*device, listeners []string) error {
	for _, d := range remotes {
		if other := r.set.twin(d); other != nil {
			return alreadyIn(d.Path, other)
		}
		if err := r.sources.CheckDevice(d.remote, listeners); err != nil {
			return err
		}
	}
	return nil
}

func alreadyIn(path string, d *device) error {
	return fmt.Errorf("%s is in the pool already, as `slabd device list` shows under %s", path, d.Path)
}

// awaitRelease refuses a path that names or leads to a device that the pool holds, unless it is about to let go.
func (r *Roster) awaitRelease(path string) error {
	for deadline := time.Now().Add(releaseGrace); ; time.Sleep(50 * time.Millisecond) {
		held := r.set.devices()
		i := slices.IndexFunc(held, func(d *device) bool { return d.Path == path || d.at(path) })
		if i < 0 {
			return nil
		}
		working := r.has(held[i].Path, raid.Online, raid.Removing)
		if late := time.Now().After(deadline); working && (late || held[i].at(path)) {
			return alreadyIn(path, held[i])
		} else if late {
			return fmt.Errorf("%s has yet to answer a call that the pool made before it failed: try again when it has", path)
		}
	}
}

// readmit reports whether a device was the pool's own, and is back.
func (r *Roster) readmit(d *device) (bool, error) {
	if !d.labelled {
		return false, nil
	}
	if err := r.writeList(withPaths(r.list.Paths, d)); err != nil {
		return false, err
	}
	err := r.pool.Readmit(d.Member, true)
	if errors.Is(err, raid.ErrStranger) {
		return false, nil
	}
	return err == nil, err
}

func (r *Roster) enrol(fresh []*device, replaced string) error {
	if err := r.writeList(withPaths(r.list.Paths, fresh...)); err != nil {
		return err
	}
	change := raid.Change{Remove: replaced}
	for _, d := range fresh {
		change.Add = append(change.Add, d.Member)
	}
	return r.pool.ChangeDevices(change)
}

// withPaths adds devices to a list, each in place of any other name for it: a list that names one twice does not open.
func withPaths(paths []string, list ...*device) []string {
	paths = slices.Clone(paths)
	for _, d := range list {
		paths = slices.DeleteFunc(paths, func(path string) bool { return path != d.Path && d.at(path) })
		if !slices.Contains(paths, d.Path) {
			paths = append(paths, d.Path)
		}
	}
	return paths
}

// occupied is a device that keeps another format's signatures until the pool
// first writes to it, which it does only once it has accepted the change.
type occupied struct {
	raid.Device
	wipe func() error
}

func (o *occupied) Write(p []byte, offset int64) error {
	if err := o.wipe(); err != nil {
		return err
	}
	return o.Device.Write(p, offset)
}
