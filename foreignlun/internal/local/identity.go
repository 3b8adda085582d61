package local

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

// Where the kernel describes block devices, and has their nodes. Tests put a model in their place.
var sysfs, devfs = "/sys", "/dev"

const (
	statMask    = unix.STATX_BASIC_STATS | unix.STATX_BTIME
	blockPrefix = "block device "
)

func nanoseconds(t unix.StatxTimestamp) int64 { return t.Sec*1e9 + int64(t.Nsec) }

// fileIdentity leaves out the number of the file system's device, which a reboot may change.
func fileIdentity(stat *unix.Statx_t) (identity string, unique bool) {
	if stat.Mask&unix.STATX_BTIME == 0 || nanoseconds(stat.Btime) == 0 {
		return fmt.Sprint("inode ", stat.Ino), false
	}
	return fmt.Sprintf("inode %d born %s", stat.Ino, time.Unix(0, nanoseconds(stat.Btime)).UTC().Format(time.RFC3339Nano)), true
}

// blockIdentity is empty for a device that has no name but its number.
func blockIdentity(dir string) (identity string, unique bool) {
	if attribute(dir, "partition") != "" {
		if identity, unique = blockIdentity(filepath.Dir(dir)); identity != "" {
			identity += " from sector " + attribute(dir, "start")
		}
		return identity, unique
	}
	var stat unix.Statx_t
	if backing := attribute(dir, "loop/backing_file"); backing != "" && unix.Statx(unix.AT_FDCWD, backing, 0, statMask, &stat) == nil {
		identity, unique = fileIdentity(&stat)
		return fmt.Sprintf("%son %s from byte %s", blockPrefix, identity, attribute(dir, "loop/offset")), unique
	}
	for _, name := range []string{"dm/uuid", "md/uuid", "wwid", "device/wwid", "serial"} {
		if id := strings.Join(strings.Fields(attribute(dir, name)), " "); id != "" {
			// A serial number is whatever the owner of a virtual machine has typed.
			return blockPrefix + id, name != "serial"
		}
	}
	return "", false
}

// follow gives the node of the one block device that has an identity, if path does not lead to it.
func follow(path, identity string) string {
	if !strings.HasPrefix(identity, blockPrefix) {
		return path
	}
	has := func(dir string) bool {
		found, _ := blockIdentity(dir)
		return found == identity
	}
	var stat unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, path, 0, statMask, &stat) == nil && has(blockDir(&stat)) {
		return path
	}
	var nodes []string
	for _, dir := range blockDirs() {
		if has(dir) {
			nodes = append(nodes, filepath.Join(devfs, filepath.Base(dir)))
		}
	}
	if len(nodes) != 1 {
		return path
	}
	return nodes[0]
}

// checkPresent fails if the kernel has dropped an open block device.
func checkPresent(stat *unix.Statx_t) error {
	dir := blockDir(stat)
	if _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) && len(blockDirs()) > 0 { // A container may show none.
		return errors.New("the device has been removed")
	}
	return nil
}

// blockDir is the directory of a device. A partition's lies inside its disk's.
func blockDir(stat *unix.Statx_t) string {
	return resolved(fmt.Sprintf("%s/dev/block/%d:%d", sysfs, stat.Rdev_major, stat.Rdev_minor))
}

func blockDirs() (dirs []string) {
	links, _ := filepath.Glob(sysfs + "/dev/block/*") // The pattern is sound.
	for _, link := range links {
		dirs = append(dirs, resolved(link))
	}
	return dirs
}

func resolved(link string) string {
	if target, err := filepath.EvalSymlinks(link); err == nil {
		return target
	}
	return link
}

func attribute(dir, name string) string {
	text, _ := os.ReadFile(filepath.Join(dir, name)) // Most exist for only some kinds of device.
	return strings.TrimSuffix(string(text), "\n")
}
