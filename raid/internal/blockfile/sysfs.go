package blockfile

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Where the kernel describes itself. Tests put a model in their place.
var sysfs, procfs = "/sys", "/proc"

// Rotational reports whether the file is a block device on a spinning disk.
func (f *File) Rotational() (bool, error) {
	if !f.block {
		return false, nil
	}
	var stat unix.Stat_t
	if err := unix.Fstat(f.fd, &stat); err != nil {
		return false, f.fail("stat", err)
	}
	return rotational(blockDir(stat.Rdev)), nil
}

func rotational(dir string) bool {
	if isPartition(dir) {
		dir = filepath.Dir(dir)
	}
	return attribute(dir, "queue/rotational") == "1"
}

// blockDir is the directory that describes a block device. A partition's lies
// inside its disk's.
func blockDir(device uint64) string {
	link := filepath.Join(sysfs, "dev", "block", fmt.Sprintf("%d:%d", unix.Major(device), unix.Minor(device)))
	if dir, err := filepath.EvalSymlinks(link); err == nil {
		return dir
	}
	return link
}

func isPartition(dir string) bool { return attribute(dir, "partition") != "" }

// attribute is empty where the kernel says nothing: most exist for only some
// kinds of device, and a container may have none.
func attribute(dir, name string) string {
	text, err := os.ReadFile(filepath.Join(dir, name))
	if err != nil {
		return ""
	}
	return strings.TrimSuffix(string(text), "\n")
}

// number is a numeric attribute, or 0.
func number(dir, name string) int64 {
	n, err := strconv.ParseInt(attribute(dir, name), 10, 64)
	if err != nil {
		return 0
	}
	return n
}
