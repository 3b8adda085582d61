package local

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/slabd/slabd/foreignlun/internal/source"
)

// qemu locks one byte of an image to say that it writes, and another to say that nobody else may.
const qemuWrites, qemuForbidsWrites = 101, 201

// claim opens and locks the file. Readers share one, but not a block device.
func (f *file) claim(path string, info fs.FileInfo) error {
	if err := checkUnattached(path, info); err != nil {
		return err
	}
	flags, lock := os.O_RDONLY, unix.LOCK_SH
	if f.writable {
		flags, lock = os.O_RDWR, unix.LOCK_EX
	}
	if f.block {
		flags |= os.O_EXCL
	}
	err := patiently(func() (err error) {
		f.File, err = os.OpenFile(path, flags, 0)
		return err
	})
	switch {
	case errors.Is(err, unix.EBUSY):
		return errors.New("it is in use: it or a partition is mounted, or is held by slabd, md or LVM; release it first")
	case f.writable && (errors.Is(err, unix.EROFS) || errors.Is(err, fs.ErrPermission) && unix.Access(path, unix.R_OK) == nil):
		return source.ErrReadOnly
	case err != nil:
		return err
	}
	err = patiently(func() error {
		return f.control(func(fd int) error { return errors.Join(unix.Flock(fd, lock|unix.LOCK_NB), f.excludeQemu(fd)) })
	})
	if errors.Is(err, unix.EAGAIN) {
		err = errors.New("it is in use: slabd, qemu or some other program has locked it; stop that first")
	}
	if err != nil {
		return errors.Join(err, f.File.Close())
	}
	return nil
}

// excludeQemu keeps virtual machines from writing. Tools may still read.
func (f *file) excludeQemu(fd int) error {
	if err := unix.FcntlFlock(uintptr(fd), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_RDLCK, Start: qemuForbidsWrites, Len: 1}); err != nil {
		return err
	}
	rivals := []int64{qemuWrites}
	if f.writable {
		rivals = append(rivals, qemuForbidsWrites)
	}
	for _, at := range rivals {
		held := unix.Flock_t{Type: unix.F_WRLCK, Start: at, Len: 1}
		if err := unix.FcntlFlock(uintptr(fd), unix.F_OFD_GETLK, &held); err != nil {
			return err
		}
		if held.Type != unix.F_UNLCK {
			return unix.EAGAIN
		}
	}
	return nil
}

// patiently outlasts udev, and a holder that has just been killed.
func patiently(try func() error) error {
	err := try()
	for n := 0; n < 50 && (errors.Is(err, unix.EBUSY) || errors.Is(err, unix.EAGAIN)); n++ {
		time.Sleep(10 * time.Millisecond)
		err = try()
	}
	return err
}

// checkUnattached finds the kernel's uses of a file, which take no lock.
func checkUnattached(path string, info fs.FileInfo) error {
	is := func(other string) bool {
		otherInfo, err := os.Stat(other)
		return filepath.IsAbs(other) && err == nil && os.SameFile(info, otherInfo)
	}
	for _, dir := range blockDirs() {
		if is(attribute(dir, "loop/backing_file")) {
			return fmt.Errorf("it is in use: it backs /dev/%s, which may be mounted; detach that with `losetup -d`", filepath.Base(dir))
		}
	}
	for line := range strings.Lines(attribute("/proc", "swaps")) {
		escaped, _, _ := strings.Cut(line, " ")
		if name, err := strconv.Unquote(`"` + escaped + `"`); err == nil && is(name) {
			return fmt.Errorf("it is in use as swap: run `swapoff %s` first", path)
		}
	}
	return nil
}
