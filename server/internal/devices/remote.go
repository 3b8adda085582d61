package devices

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"

	"github.com/slabd/slabd/foreignlun"
	"github.com/slabd/slabd/raid"
)

// checkDistinct fails if two paths or URLs are known to lead to the same storage. It
// comes before connecting, which a server that takes one client would leave unanswered.
func checkDistinct(paths []string) error {
	for i, path := range paths {
		for _, earlier := range paths[:i] {
			if foreignlun.IsRemote(path) && foreignlun.SameAddress(earlier, path) {
				return namedTwice(earlier, path)
			}
		}
	}
	return raid.CheckDistinct(slices.DeleteFunc(slices.Clone(paths), foreignlun.IsRemote))
}

func namedTwice(a, b string) error {
	return fmt.Errorf("one device is named twice: %s and %s are the same disk; leave one out", a, b)
}

func dial(ctx context.Context, url string, log *slog.Logger) (*device, error) {
	remote, err := foreignlun.OpenDevice(ctx, url, log)
	if err != nil {
		return nil, err
	}
	return &device{Member: raid.Member{Path: url, Device: remote}, remote: remote}, nil
}

// eachRemote works on the URLs among some paths side by side, as a silent host is slow to fail.
func eachRemote(paths []string, work func(i int, url string) error) error {
	errs := make([]error, len(paths))
	var all sync.WaitGroup
	for i, path := range paths {
		if foreignlun.IsRemote(path) {
			all.Go(func() { errs[i] = work(i, path) })
		}
	}
	all.Wait()
	return errors.Join(errs...)
}

// twin finds another of the set's devices that a connection has shown to be the same disk.
func (s *Set) twin(d *device) *device {
	for _, other := range s.devices() {
		if other != d && d.remote != nil && other.remote != nil && d.remote.Same(other.remote) {
			return other
		}
	}
	return nil
}

func (s *Set) checkNoTwins() error {
	for _, d := range s.devices() {
		if other := s.twin(d); other != nil {
			return namedTwice(d.Path, other.Path)
		}
	}
	return nil
}

// examineRemote opens the candidates that are URLs, and notes what each holds.
func (s *Set) examineRemote(ctx context.Context, candidates []Candidate) error {
	paths := pathsOf(candidates)
	if err := checkDistinct(paths); err != nil {
		return err
	}
	err := eachRemote(paths, func(i int, url string) error {
		d, err := dial(ctx, url, s.log)
		if err != nil {
			return err
		}
		s.hold(d)
		if err := d.classify(candidates[i], d.remote.Rotational()); err != nil {
			return err
		}
		if blank, err := d.remote.Blank(); err != nil || blank {
			return err
		}
		d.contents, d.wipe = []string{"data at its start or its end"}, d.remote.Wipe
		return d.findLabel()
	})
	if err != nil {
		return err
	}
	return s.checkNoTwins()
}
