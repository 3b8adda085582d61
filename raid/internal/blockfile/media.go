package blockfile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ReadMedia is Read, past the page cache. The offset and the length are multiples of 4 KiB.
func (f *File) ReadMedia(p []byte, offset int64) error {
	if !f.holds(offset, int64(len(p))) {
		return f.fail("read", unix.EINVAL)
	}
	if fd := f.direct(); fd >= 0 && len(p) > 0 {
		aligned := p
		if uintptr(unsafe.Pointer(&p[0]))%pageBytes != 0 {
			room := make([]byte, len(p)+pageBytes)
			aligned = room[-uintptr(unsafe.Pointer(&room[0]))%pageBytes:][:len(p)]
			defer copy(p, aligned)
		}
		err := f.transfer(func(_ int, p []byte, offset int64) (int, error) { return unix.Pread(fd, p, offset) }, aligned, offset)
		if !errors.Is(err, unix.EINVAL) {
			return f.fail("read", err)
		}
	}
	// Without direct I/O, dropping what is clean is the best there is.
	if err := unix.Fadvise(f.fd, offset, int64(len(p)), unix.FADV_DONTNEED); err != nil {
		return f.fail("drop the cache of", err)
	}
	return f.Read(p, offset)
}

// direct is a second descriptor, for direct I/O, or -1 if there can be none.
func (f *File) direct() int {
	f.directOnce.Do(func() {
		var err error
		if f.directFD, err = unix.Open(fmt.Sprint("/proc/self/fd/", f.fd), unix.O_RDONLY|unix.O_DIRECT|unix.O_CLOEXEC, 0); err != nil {
			f.directFD = -1
		}
	})
	return f.directFD
}

func (f *File) closeDirect() error {
	f.directOnce.Do(func() { f.directFD = -1 })
	if fd := f.directFD; fd >= 0 {
		f.directFD = -1
		return unix.Close(fd)
	}
	return nil
}

// Present fails if the file was deleted, or it or the block device has shrunk or gone.
func (f *File) Present() error {
	var held unix.Stat_t
	if err := unix.Fstat(f.fd, &held); err != nil {
		return f.fail("stat", err)
	}
	size, err := unix.Seek(f.fd, 0, io.SeekEnd)
	switch {
	case err != nil:
		return f.fail("measure", err)
	case held.Nlink == 0 && !f.block:
		return errors.New("the file was deleted")
	case size < f.sizeBytes:
		return fmt.Errorf("it has shrunk from %d bytes to %d", f.sizeBytes, size)
	}
	// The node of a block device may be made anew at will. Its place in sysfs goes with the device.
	if _, err := os.Stat("/sys/dev/block"); f.block && err == nil {
		if _, err := os.Stat(fmt.Sprintf("/sys/dev/block/%d:%d", unix.Major(held.Rdev), unix.Minor(held.Rdev))); errors.Is(err, os.ErrNotExist) {
			return errors.New("the kernel no longer has the device")
		}
	}
	return nil
}
