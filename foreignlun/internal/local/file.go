// Package local is a source on a file or block device of this machine.
package local

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/slabd/slabd/foreignlun/internal/source"
)

type file struct {
	*os.File
	description     source.Description
	block, writable bool

	// changeMu lets the end wait for the writes that are under way.
	changeMu sync.RWMutex
	cause    atomic.Pointer[error]
	settled  chan struct{}
}

// Dialer opens and locks a path. If the block device of a known identity has
// moved to another name, as a reboot can make it, it opens that.
func Dialer(path, identity string, writable bool) source.Dialer {
	return func(context.Context) (source.Conn, error) {
		f, err := open(follow(path, identity), writable)
		if failure, ok := errors.AsType[*fs.PathError](err); ok {
			err = failure.Err // The caller names the source.
		}
		if err != nil {
			return nil, err
		}
		return f, nil
	}
}

func open(path string, writable bool) (*file, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, errors.New("it does not exist")
	case err != nil:
		return nil, err
	case !isBlockDevice(info) && !info.Mode().IsRegular():
		return nil, errors.New("it is neither a file nor a block device")
	}
	f := &file{block: isBlockDevice(info), writable: writable, settled: make(chan struct{})}
	if err := f.claim(path, info); err != nil {
		return nil, err
	}
	if err := f.control(f.describe); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	f.description.Place = path
	return f, nil
}

func isBlockDevice(info fs.FileInfo) bool { return info.Mode().Type() == fs.ModeDevice }

func (f *file) describe(fd int) (err error) {
	d := &f.description
	*d = source.Description{BlockBytes: 1, TransferBytes: 1 << 30, ClearBytes: 1 << 30}
	if d.SizeBytes, err = unix.Seek(fd, 0, io.SeekEnd); err != nil {
		return err
	}
	var stat unix.Statx_t
	if err := unix.Statx(fd, "", unix.AT_EMPTY_PATH, statMask, &stat); err != nil {
		return err
	}
	if f.block {
		d.Identity, d.Unique = blockIdentity(blockDir(&stat))
		sector, sectorErr := unix.IoctlGetUint32(fd, unix.BLKSSZGET)
		// Linux opens a read-only device for writing, and fails each write.
		readOnly, err := unix.IoctlGetUint32(fd, unix.BLKROGET)
		if err = errors.Join(sectorErr, err); err != nil {
			return err
		}
		if d.BlockBytes = int64(sector); f.writable && readOnly != 0 {
			return source.ErrReadOnly
		}
	} else {
		d.Identity, d.Unique = fileIdentity(&stat)
		d.Modified = nanoseconds(stat.Mtime)
	}
	// What the pool is about to rely on must not be in the page cache alone.
	if err := unix.Fdatasync(fd); err != nil && (f.writable || !errors.Is(err, unix.EINVAL) && !errors.Is(err, unix.EROFS)) {
		return fmt.Errorf("it cannot be flushed: %w", err)
	}
	return nil
}

// control makes system calls on a descriptor that cannot be closed meanwhile.
func (f *file) control(call func(fd int) error) error {
	raw, err := f.SyscallConn()
	if err != nil {
		return err
	}
	var callErr error
	err = raw.Control(func(fd uintptr) {
		for callErr = call(int(fd)); errors.Is(callErr, unix.EINTR); {
			callErr = call(int(fd))
		}
	})
	return errors.Join(err, callErr)
}

func (f *file) Describe() *source.Description { return &f.description }

func (f *file) Read(p []byte, offset int64) error {
	_, err := f.ReadAt(p, offset)
	return f.checked(err)
}

func (f *file) Write(p []byte, offset int64) error {
	return f.change(func() error {
		// A write past the end of a file that was cut short would hide the cut.
		if err := f.examine(); err != nil {
			return err
		}
		_, err := f.WriteAt(p, offset)
		return err
	})
}

func (f *file) Zero(offset, length int64) error {
	return f.change(func() error {
		return f.control(func(fd int) error {
			return unix.Fallocate(fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, length)
		})
	})
}

func (f *file) Discard(offset, length int64) error { return f.Zero(offset, length) }

func (f *file) change(call func() error) error {
	f.changeMu.RLock()
	err := f.Err()
	if err == nil {
		err = call()
	}
	f.changeMu.RUnlock()
	return f.checked(err)
}

// Sync fails on a file that was deleted, where nothing is durable.
func (f *file) Sync() error {
	err := f.control(unix.Fdatasync)
	if f.Check(); f.Err() != nil {
		return f.Err()
	}
	return err
}

func (f *file) Holes(offset, length int64) (stretches []source.Stretch, err error) {
	if f.block {
		return nil, nil
	}
	err = f.control(func(fd int) error {
		stretches = stretches[:0]
		for at, hole := offset, true; at < offset+length && len(stretches) < source.MaxStretches; hole = !hole {
			whence := unix.SEEK_HOLE
			if hole {
				whence = unix.SEEK_DATA
			}
			next, err := unix.Seek(fd, at, whence)
			if errors.Is(err, unix.ENXIO) {
				next = f.description.SizeBytes
			} else if err != nil {
				return err
			}
			stretches, at = append(stretches, source.Stretch{Length: next - at, Hole: hole}), next
		}
		return nil
	})
	// What was cut off a file looks like a hole.
	if f.Check(); f.Err() != nil {
		return nil, f.Err()
	}
	return stretches, err
}

// checked finds out whether a failure means that the source has gone.
func (f *file) checked(err error) error {
	if err != nil {
		f.Check()
	}
	return err
}

func (f *file) Check() {
	if err := f.examine(); err != nil {
		f.end(err)
	}
}

func (f *file) examine() error {
	return f.control(func(fd int) error {
		var stat unix.Statx_t
		if err := unix.Statx(fd, "", unix.AT_EMPTY_PATH, statMask, &stat); err != nil {
			return err
		}
		switch size, err := unix.Seek(fd, 0, io.SeekEnd); {
		case err != nil:
			return err
		case size != f.description.SizeBytes:
			return fmt.Errorf("its size has changed to %d bytes", size)
		case f.block:
			return checkPresent(&stat)
		case stat.Nlink == 0:
			return errors.New("the file was deleted")
		case !f.writable && nanoseconds(stat.Mtime) != f.description.Modified:
			return errors.New("something else has written to the file")
		}
		return nil
	})
}

func (f *file) end(cause error) {
	if f.cause.CompareAndSwap(nil, &cause) {
		go func() {
			f.changeMu.Lock()
			defer f.changeMu.Unlock()
			close(f.settled)
		}()
	}
}

func (f *file) Err() error {
	if cause := f.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}

func (f *file) Settled() <-chan struct{} { return f.settled }

func (f *file) Close() error {
	f.end(source.ErrClosed)
	return f.File.Close()
}
