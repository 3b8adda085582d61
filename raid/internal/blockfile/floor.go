package blockfile

import (
	"errors"
	"fmt"
	"io/fs"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/slabd/slabd/internal/units"
)

// maxCreditBytes is how much may be written between two looks at the free
// space, and so how far other programs can push the files below a floor.
const maxCreditBytes = 4 << 20

// Floor is free space that sparse files must leave on a directory's file system.
// Files that share it draw on one credit.
type Floor struct {
	dir    string
	bytes  int64
	device uint64
	fsid   unix.Fsid

	credit atomic.Int64
	low    atomic.Bool // the last look found too little
}

// NewFloor describes a floor of so many bytes under dir, which must exist.
func NewFloor(dir string, bytes int64) (*Floor, error) {
	var stat unix.Stat_t
	var host unix.Statfs_t
	err := unix.Stat(dir, &stat)
	if err == nil {
		err = unix.Statfs(dir, &host)
	}
	if err != nil {
		return nil, &fs.PathError{Op: "stat", Path: dir, Err: err}
	}
	return &Floor{dir: dir, bytes: bytes, device: stat.Dev, fsid: host.Fsid}, nil
}

// LeaveRoom makes Write and Allocate fail with ENOSPC where they would take
// room from below the floor. Spans that already have room stay writable. It
// does nothing to a device on another file system, or on one that cannot tell
// which spans have room.
func (f *File) LeaveRoom(floor *Floor) error {
	if f.block {
		return nil
	}
	var stat unix.Stat_t
	var host unix.Statfs_t
	err := unix.Fstat(f.fd, &stat)
	if err == nil {
		err = unix.Fstatfs(f.fd, &host)
	}
	if err != nil {
		return f.fail("stat", err)
	}
	// On overlayfs, files and directories differ in their device numbers.
	if stat.Dev != floor.device && (host.Fsid != floor.fsid || host.Fsid == unix.Fsid{}) {
		return nil
	}
	// Sandboxes answer EPERM to system calls that they do not know.
	if _, err := f.missingBytes(0, pageBytes); unsupported(err) || errors.Is(err, unix.EPERM) {
		return nil
	} else if err != nil {
		return f.fail("map", err)
	}
	f.floor = floor
	return nil
}

// admit charges every span as if it were a hole, and finds out what it really
// needs only when the floor is near.
func (l *Floor) admit(f *File, offset, length int64) error {
	need := wholePages(offset, length)
	if need == 0 || l.credit.Add(-need) >= 0 {
		return nil
	}
	if !l.low.Load() {
		if ok, err := l.renew(f, need); ok || err != nil {
			return err
		}
	}
	need, err := f.missingBytes(offset, length)
	if need == 0 || err != nil {
		return err
	}
	if ok, err := l.renew(f, need); ok || err != nil {
		return err
	}
	return fmt.Errorf("%w: the last %s of the file system are kept for %s", unix.ENOSPC, units.FormatSize(l.bytes), l.dir)
}

// renew reports whether need bytes fit above the floor, and sets the credit.
func (l *Floor) renew(f *File, need int64) (bool, error) {
	var host unix.Statfs_t
	if err := unix.Fstatfs(f.fd, &host); err != nil {
		return false, err
	}
	spare := int64(host.Bavail)*host.Bsize - l.bytes - need
	if host.Blocks == 0 { // a tmpfs with no limit
		spare = maxCreditBytes
	}
	l.credit.Store(min(spare, maxCreditBytes))
	l.low.Store(spare < 0)
	return spare >= 0, nil
}

// wholePages is the length of the pages that a span touches.
func wholePages(offset, length int64) int64 {
	if length == 0 {
		return 0
	}
	return (offset%pageBytes + length + pageBytes - 1) &^ (pageBytes - 1)
}
