package blockfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/slabd/slabd/internal/durable"
)

// Create makes a sparse file that only its owner can read, durably. It fails if
// the path exists, and leaves nothing behind when it fails.
func Create(path string, sizeBytes int64) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	err = errors.Join(file.Truncate(sizeBytes), file.Sync(), file.Close())
	if err == nil {
		err = durable.SyncDir(filepath.Dir(path))
	}
	if err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// Open takes exclusive hold of a file or block device. If something else uses
// it, the error matches ErrInUse.
func Open(path string) (*File, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: errors.Unwrap(err)}
	}
	f := &File{path: path, block: isBlockDevice(info)}
	switch {
	case info.IsDir():
		return nil, fmt.Errorf("%s is a directory: a device is a file or a block device", path)
	case !f.block && !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is neither a file nor a block device", path)
	}
	if err := checkKernelUse(path, info); err != nil {
		return nil, err
	}
	if err := f.claim(); err != nil {
		return nil, err
	}
	if err := f.prepare(); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

func isBlockDevice(info fs.FileInfo) bool { return info.Mode().Type() == fs.ModeDevice }

func (f *File) prepare() (err error) {
	if f.sizeBytes, err = unix.Seek(f.fd, 0, io.SeekEnd); err != nil {
		return f.fail("measure", err)
	}
	if f.block {
		// Linux opens a read-only device for writing, and fails each write.
		var readOnly int32
		if err := f.ioctl(unix.BLKROGET, unsafe.Pointer(&readOnly)); err != nil {
			return f.fail("open", err)
		}
		if readOnly != 0 {
			return fmt.Errorf("%s is a read-only device", f.path)
		}
	} else {
		var host unix.Statfs_t
		if err := unix.Fstatfs(f.fd, &host); err != nil {
			return f.fail("statfs", err)
		}
		f.inMemory = host.Type == unix.TMPFS_MAGIC
	}
	// After a failed sync the page cache holds, as clean, bytes that the media
	// lack. Recovery must not take them for durable.
	if err := f.Sync(); err != nil {
		return err
	}
	// Read-ahead stays on: FADV_RANDOM costs cold sequential reads more than it
	// saves random ones.
	return f.fail("drop the cache of", unix.Fadvise(f.fd, 0, 0, unix.FADV_DONTNEED))
}
