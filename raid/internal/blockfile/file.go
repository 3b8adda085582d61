package blockfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// pageBytes is a multiple of every logical sector size in use.
const pageBytes = 4096

// File is an open file or block device. Its methods may be called
// concurrently, except for Close and LeaveRoom.
type File struct {
	path      string
	fd        int
	sizeBytes int64
	block     bool
	inMemory  bool // on tmpfs, where no read waits
	floor     *Floor

	noTryRead atomic.Bool // the file system has refused RWF_NOWAIT

	directOnce sync.Once
	directFD   int
}

// Size is the length in bytes that the file had when it was opened.
func (f *File) Size() int64 { return f.sizeBytes }

// MapsOnWrite reports that a file system lies under it, which has to record the first write to each place.
func (f *File) MapsOnWrite() bool { return !f.block && !f.inMemory }

// Read fills p or fails.
func (f *File) Read(p []byte, offset int64) error {
	if !f.holds(offset, int64(len(p))) {
		return f.fail("read", unix.EINVAL)
	}
	return f.fail("read", f.transfer(unix.Pread, p, offset))
}

// TryRead fills p if all of it is in the page cache, and reports whether it did.
func (f *File) TryRead(p []byte, offset int64) bool {
	if f.inMemory || len(p) == 0 {
		return f.Read(p, offset) == nil
	}
	if f.noTryRead.Load() || !f.holds(offset, int64(len(p))) {
		return false
	}
	vector := unix.Iovec{Base: &p[0]}
	vector.SetLen(len(p))
	// The call cannot sleep on I/O, so the scheduler need not hear of it.
	n, _, errno := unix.RawSyscall6(unix.SYS_PREADV2, uintptr(f.fd),
		uintptr(unsafe.Pointer(&vector)), 1, uintptr(offset), 0, unix.RWF_NOWAIT)
	if errno == unix.EOPNOTSUPP || errno == unix.ENOSYS {
		f.noTryRead.Store(true)
	}
	// Any other error comes again from the Read that follows.
	return errno == 0 && int(n) == len(p)
}

// eagerBytes is the length from which a write goes to the media at once, so that
// the device works while the next is on its way, and a sync finds little to do.
const eagerBytes = 256 << 10

// Write writes all of p or fails. It never writes past the size that the file was opened with.
func (f *File) Write(p []byte, offset int64) error {
	if err := f.admit(offset, int64(len(p))); err != nil {
		return f.fail("write", err)
	}
	err := f.transfer(unix.Pwrite, p, offset)
	if f.block && errors.Is(err, unix.ENOSPC) {
		// Linux says so past the end of a block device, and an unplugged one ends at 0.
		err = cmp.Or(f.Present(), err)
	}
	if err == nil && len(p) >= eagerBytes && !f.inMemory {
		// This only starts the writeback, and takes no error away from the Sync that follows.
		_ = unix.SyncFileRange(f.fd, offset, int64(len(p)), unix.SYNC_FILE_RANGE_WRITE)
	}
	return f.fail("write", err)
}

// Sync makes every write that has returned durable.
func (f *File) Sync() error {
	return f.fail("sync", uninterrupted(func() error { return unix.Fdatasync(f.fd) }))
}

// Allocate sets room aside for a span of a sparse file, keeping its contents.
// It does nothing where the host has no such notion.
func (f *File) Allocate(offset, length int64) error {
	if err := f.admit(offset, length); err != nil || f.block {
		return f.fail("allocate", err)
	}
	return f.fail("allocate", f.fallocate(0, offset, length))
}

// Discard gives a span's room back to the host, where the host can take it.
func (f *File) Discard(offset, length int64) error {
	switch {
	case !f.holds(offset, length):
		return f.fail("discard", unix.EINVAL)
	case f.block:
		return f.fail("discard", f.discardSectors(offset, length))
	}
	return f.fail("discard", f.fallocate(unix.FALLOC_FL_PUNCH_HOLE, offset, length))
}

// Close lets go of the file and its lock. It does not sync.
func (f *File) Close() error {
	fd := f.fd
	f.fd = -1 // a late call must fail, not reach the next file of that number
	return f.fail("close", errors.Join(f.closeDirect(), unix.Close(fd)))
}

func (f *File) holds(offset, length int64) bool {
	return offset >= 0 && length >= 0 && length <= f.sizeBytes-offset
}

// admit decides whether a span may be given room.
func (f *File) admit(offset, length int64) error {
	switch {
	case !f.holds(offset, length):
		return unix.EINVAL
	case f.floor != nil:
		return f.floor.admit(f, offset, length)
	}
	return nil
}

func (f *File) transfer(call func(fd int, p []byte, offset int64) (int, error), p []byte, offset int64) error {
	for len(p) > 0 {
		n, err := call(f.fd, p, offset)
		switch {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return err
		case n == 0:
			return io.ErrUnexpectedEOF // someone has cut the file short
		default:
			p, offset = p[n:], offset+int64(n)
		}
	}
	return nil
}

func (f *File) fallocate(mode uint32, offset, length int64) error {
	if length == 0 {
		return nil
	}
	err := uninterrupted(func() error {
		return unix.Fallocate(f.fd, mode|unix.FALLOC_FL_KEEP_SIZE, offset, length)
	})
	if unsupported(err) {
		return nil
	}
	return err
}

// discardSectors discards the whole pages inside a span of a block device.
func (f *File) discardSectors(offset, length int64) error {
	start, end := (offset+pageBytes-1)&^(pageBytes-1), (offset+length)&^(pageBytes-1)
	if start >= end {
		return nil
	}
	span := [2]int64{start, end - start}
	if err := f.ioctl(unix.BLKDISCARD, unsafe.Pointer(&span)); !unsupported(err) {
		return err
	}
	return nil
}

func (f *File) ioctl(request uintptr, argument unsafe.Pointer) error {
	return uninterrupted(func() error {
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(f.fd), request, uintptr(argument)); errno != 0 {
			return errno
		}
		return nil
	})
}

// fail says where an error arose, if there is one.
func (f *File) fail(op string, err error) error {
	if err == nil {
		return nil
	}
	if errors.Is(err, unix.EDQUOT) {
		err = fmt.Errorf("%w: %w", unix.ENOSPC, err)
	}
	return &fs.PathError{Op: op, Path: f.path, Err: err}
}

func unsupported(err error) bool {
	return errors.Is(err, errors.ErrUnsupported) || errors.Is(err, unix.ENOTTY)
}

func uninterrupted(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}
