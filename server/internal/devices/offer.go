package devices

import (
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
}

// Add gives the pool new devices, and takes back those that are its own.
func (r *Roster) Add(o Offer) (added, readmitted []string, err error) {
	err = r.withOffer(o, func(offered []*device) error {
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
func (r *Roster) Replace(old string, o Offer) error {
	return r.withOffer(o, func(offered []*device) error {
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
func (r *Roster) withOffer(o Offer, use func([]*device) error) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, c := range o.Candidates {
		if err := r.awaitRelease(c.Path); err != nil {
			return UnfitError{err}
		}
	}
	offered, listed := &Set{floor: r.set.floor}, r.list.Paths
	if err := offered.examine(o.Candidates, o.SizeBytes); err != nil {
		return errors.Join(UnfitError{err}, offered.Abandon())
	}
	// The pool may release a device as soon as it has it, so they change hands first.
	list := offered.held
	offered.held = nil
	for _, d := range list {
		if len(d.foreign) > 0 && !d.labelled {
			d.Device = &occupied{d.file, sync.OnceValue(func() error { return d.file.Wipe(d.foreign) })}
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

// awaitRelease refuses a path that names or leads to a device that the pool holds, unless it is about to let go.
func (r *Roster) awaitRelease(path string) error {
	for deadline := time.Now().Add(releaseGrace); ; time.Sleep(50 * time.Millisecond) {
		held := r.set.devices()
		i := slices.IndexFunc(held, func(d *device) bool { return d.Path == path || leadsTo(path, d.info) })
		if i < 0 {
			return nil
		}
		working := r.has(held[i].Path, raid.Online, raid.Removing)
		if late := time.Now().After(deadline); working && (late || leadsTo(path, held[i].info)) {
			return fmt.Errorf("%s is in the pool already, as `slabd device list` shows under %s", path, held[i].Path)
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
		paths = slices.DeleteFunc(paths, func(path string) bool { return path != d.Path && leadsTo(path, d.info) })
		if !slices.Contains(paths, d.Path) {
			paths = append(paths, d.Path)
		}
	}
	return paths
}

// occupied is a device that keeps another format's signatures until the pool
// first writes to it, which it does only once it has accepted the change.
type occupied struct {
	*raid.File
	wipe func() error
}

func (o *occupied) Write(p []byte, offset int64) error {
	if err := o.wipe(); err != nil {
		return err
	}
	return o.File.Write(p, offset)
}
