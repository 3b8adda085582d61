// Package devices turns paths and URLs into the open devices of a pool: Open for a pool
// that exists, Claim for a new one. Neither changes a device, and a failure of
// either leaves nothing open and no new file.
//
// A Roster does the same for a pool that is being served, and keeps the state
// directory's list in step: a path is listed before the pool takes its device,
// and dropped after the pool has let go, so a crash never hides a device.
//
// Lock order: Roster.mu, the pool's locks, Set.mu.
package devices

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"sync"

	"github.com/slabd/slabd/foreignlun"
	"github.com/slabd/slabd/raid"
)

// Set is some devices that this process holds.
type Set struct {
	// Members are the devices that it began with.
	Members []raid.Member

	floor   *raid.Floor
	log     *slog.Logger
	created []string

	mu   sync.Mutex
	held []*device
}

// device is one that is open.
type device struct {
	raid.Member
	// It has either a file and its info, or a remote.
	file   raid.File
	info   fs.FileInfo
	remote *foreignlun.Device
	// labelled and contents are what was found on it, and wipe, if set, erases that.
	labelled bool
	contents []string
	wipe     func() error
}

// at reports whether a path or URL leads to the device.
func (d *device) at(path string) bool {
	if d.remote != nil {
		return foreignlun.SameAddress(path, d.Path)
	}
	return leadsTo(path, d.info)
}

// Open opens the devices of a pool. One that cannot be opened is left out with
// a warning, for the pool to judge. One that is in use is a refusal, because
// two servers must never each take a part of one pool.
func Open(paths []string, floor *raid.Floor, log *slog.Logger) (*Set, error) {
	if err := checkDistinct(paths); err != nil {
		return nil, err
	}
	s := &Set{floor: floor, log: log}
	for _, path := range slices.DeleteFunc(slices.Clone(paths), foreignlun.IsRemote) {
		if _, err := s.open(path); errors.Is(err, raid.ErrInUse) {
			return nil, errors.Join(err, s.Close())
		} else if err != nil {
			log.Warn("going on without a device", "cause", err)
		}
	}
	err := eachRemote(paths, func(_ int, url string) error {
		if d, err := dial(context.Background(), url, log); err != nil {
			log.Warn("going on without a device", "cause", err)
		} else {
			s.hold(d)
		}
		return nil
	})
	if err = cmp.Or(err, s.checkNoTwins()); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	s.order(paths)
	return s, nil
}

// order puts the devices as they were named, and makes them the Members.
func (s *Set) order(paths []string) {
	slices.SortFunc(s.held, func(a, b *device) int { return slices.Index(paths, a.Path) - slices.Index(paths, b.Path) })
	for _, d := range s.held {
		s.Members = append(s.Members, d.Member)
	}
}

func (s *Set) open(path string) (*device, error) {
	file, err := raid.OpenFile(path, s.floor)
	if err != nil {
		return nil, err
	}
	d := &device{Member: raid.Member{Path: path, Device: file}, file: file}
	if d.info, err = os.Stat(path); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	s.hold(d)
	return d, nil
}

func (s *Set) hold(d *device) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.held = append(s.held, d)
}

func (s *Set) devices() []*device {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.held)
}

func (s *Set) holds(path string) bool {
	return slices.ContainsFunc(s.devices(), func(d *device) bool { return d.Path == path })
}

// Release closes one device, if the set still holds it. It may be called at any time.
func (s *Set) Release(target raid.Device) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.IndexFunc(s.held, func(d *device) bool { return d.Device == target })
	if i < 0 {
		return nil
	}
	// Under the lock, so that whoever sees it gone can open it.
	err := target.Close()
	s.held = slices.Delete(s.held, i, i+1)
	return err
}

// Close lets go of the devices.
func (s *Set) Close() (err error) {
	for _, d := range s.devices() {
		err = errors.Join(err, s.Release(d.Device))
	}
	return err
}

// Abandon is Close that also removes the files that Claim created.
func (s *Set) Abandon() error {
	err := s.Close()
	for _, path := range s.created {
		err = errors.Join(err, os.Remove(path))
	}
	return err
}
