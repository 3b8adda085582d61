package foreignlun

import (
	"errors"
	"slices"
	"sync/atomic"

	"github.com/slabd/slabd/foreignlun/internal/address"
	"github.com/slabd/slabd/foreignlun/internal/source"
	"github.com/slabd/slabd/foreignlun/internal/steady"
	"github.com/slabd/slabd/layout"
)

// lun is a source as the pool holds it. Accept puts another disk behind it.
type lun struct {
	sources *Sources
	inPlace bool
	at      atomic.Pointer[whereabouts]
	// Sources.mu guards these. id is fixed once the lun is listed.
	id     uint32
	closed bool
}

type whereabouts struct {
	address address.Address
	disk    *steady.Disk
}

func (s *Sources) newLUN(a address.Address, inPlace bool, disk *steady.Disk) *lun {
	l := &lun{sources: s, inPlace: inPlace}
	l.at.Store(&whereabouts{a, disk})
	return l
}

func (l *lun) Read(p []byte, offset int64) error  { return quoted(l.disk().Read(p, offset)) }
func (l *lun) Write(p []byte, offset int64) error { return quoted(l.disk().Write(p, offset)) }
func (l *lun) Zero(offset, length int64) error    { return quoted(l.disk().Zero(offset, length)) }
func (l *lun) Sync() error                        { return quoted(l.disk().Sync()) }

func (l *lun) Holes(offset, length int64, yield func(length int64, hole bool) bool) error {
	return quoted(l.disk().Holes(offset, length, yield))
}

func (l *lun) disk() *steady.Disk { return l.at.Load().disk }

// quoted keeps an error's words and drops its kind. A source's ENOSPC, EPERM or EINVAL
// would pass for the pool's own, with hosts and with the pool, and is only an I/O error.
func quoted(err error) error {
	if err == nil {
		return nil
	}
	return errors.New(err.Error())
}

func (l *lun) Close() error {
	s := l.sources
	s.mu.Lock()
	again := l.closed
	l.closed, s.luns = true, slices.DeleteFunc(s.luns, func(other *lun) bool { return other == l })
	s.mu.Unlock()
	if again {
		return nil
	}
	return l.at.Load().disk.Close()
}

// move puts a disk in the place of one that has been closed.
func (l *lun) move(a address.Address, disk *steady.Disk) error {
	l.sources.mu.Lock()
	closed := l.closed
	l.at.Store(&whereabouts{a, disk})
	l.sources.mu.Unlock()
	if closed {
		return disk.Close()
	}
	return nil
}

func (l *lun) describe(info layout.SourceInfo) Source {
	at := l.at.Load()
	s := Source{SourceInfo: info, Location: at.address.Text, State: Online}
	switch err := at.disk.Status(); {
	case err == nil:
	case errors.Is(err, steady.ErrChanged):
		s.State, s.Cause = Changed, err.Error()
	case errors.Is(err, steady.ErrConnecting):
		s.State, s.Cause = Connecting, err.Error()
	default:
		s.State, s.Cause = Away, err.Error()
	}
	return s
}

// description has at least the size and the name of a source that has been away since the start.
func (w *whereabouts) description() source.Description {
	d, id := w.disk.Description(), w.disk.Identity()
	d.SizeBytes, d.Identity, d.Unique = id.SizeBytes, id.Name, id.Unique
	return d
}

// location is the address, or the name that a block device has now.
func (w *whereabouts) location() string {
	if place := w.disk.Description().Place; w.address.Kind == address.Local && place != "" {
		return place
	}
	return w.address.Text
}
