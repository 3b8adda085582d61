package blockfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// ErrInUse is the kind of error for a device that something else holds.
var ErrInUse = errors.New("in use")

const (
	// exitGrace is how long a process that was just killed may take to let go.
	exitGrace = 500 * time.Millisecond
	// probeGrace is how long udev may keep a block device locked to examine it.
	probeGrace = 3 * time.Second
)

// claim opens the file and locks it.
func (f *File) claim() error {
	flags, lockGrace := unix.O_RDWR|unix.O_CLOEXEC, exitGrace
	if f.block {
		flags, lockGrace = flags|unix.O_EXCL, probeGrace
	}
	err := retryWhile(unix.EBUSY, exitGrace, func() (err error) {
		f.fd, err = unix.Open(f.path, flags, 0)
		return err
	})
	if errors.Is(err, unix.EBUSY) {
		return fmt.Errorf("%s is %w: it or a partition is mounted, or is held by another slabd, md or LVM; release it first", f.path, ErrInUse)
	}
	if err != nil {
		return f.fail("open", err)
	}
	err = retryWhile(unix.EWOULDBLOCK, lockGrace, func() error { return unix.Flock(f.fd, unix.LOCK_EX|unix.LOCK_NB) })
	if errors.Is(err, unix.EWOULDBLOCK) {
		return errors.Join(fmt.Errorf("%s is %w: another slabd or some other program has locked it; stop that first", f.path, ErrInUse), f.Close())
	}
	if err != nil {
		return errors.Join(f.fail("lock", err), f.Close())
	}
	return nil
}

func retryWhile(busy unix.Errno, grace time.Duration, call func() error) error {
	for deadline := time.Now().Add(grace); ; time.Sleep(10 * time.Millisecond) {
		if err := uninterrupted(call); !errors.Is(err, busy) || time.Now().After(deadline) {
			return err
		}
	}
}

// checkKernelUse finds the users that take no lock: loop devices and swap.
func checkKernelUse(path string, info fs.FileInfo) error {
	// Glob fails only for a bad pattern.
	loops, _ := filepath.Glob(filepath.Join(sysfs, "block", "loop*"))
	for _, loop := range loops {
		if sameNode(info, attribute(loop, "loop/backing_file")) {
			return fmt.Errorf("%s is %w: it backs /dev/%s; detach that with `losetup -d`", path, ErrInUse, filepath.Base(loop))
		}
	}
	unescape := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)
	for line := range strings.Lines(attribute(procfs, "swaps")) {
		if fields := strings.Fields(line); len(fields) > 0 && sameNode(info, unescape.Replace(fields[0])) {
			return fmt.Errorf("%s is %w as swap: turn it off with `swapoff`", path, ErrInUse)
		}
	}
	return nil
}

// sameNode reports whether a path that the kernel gave leads to the same file
// or block device as info.
func sameNode(info fs.FileInfo, path string) bool {
	if !filepath.IsAbs(path) {
		return false
	}
	other, err := os.Stat(path)
	return err == nil && nodeOf(info) == nodeOf(other)
}
