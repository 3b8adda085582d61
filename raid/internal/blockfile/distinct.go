package blockfile

import (
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"syscall"
)

// CheckDistinct fails if two paths lead to the same bytes: through a link, a
// second device node, a partition and its disk, or loop devices on one file.
// A path that leads nowhere is left for Open to report.
func CheckDistinct(paths []string) error {
	places := make([]place, len(paths))
	for i, path := range paths {
		info, err := os.Stat(path)
		if err != nil {
			continue
		}
		places[i] = nodeOf(info).place()
		for j, earlier := range places[:i] {
			switch {
			case path == paths[j]:
				return fmt.Errorf("%s is named twice: name each device once", path)
			case earlier.overlaps(places[i]):
				return fmt.Errorf("one device is named twice: %s and %s share their storage; leave one out", paths[j], path)
			}
		}
	}
	return nil
}

// node identifies a file or a block device, whatever its name.
type node struct {
	blockDir      string // for a block device
	device, inode uint64 // for anything else
}

func nodeOf(info fs.FileInfo) node {
	stat := info.Sys().(*syscall.Stat_t) // os.Stat gives no other type on Linux
	if isBlockDevice(info) {
		return node{blockDir: blockDir(stat.Rdev)}
	}
	return node{device: stat.Dev, inode: stat.Ino}
}

// place is a span of bytes on a disk or in a file.
type place struct {
	node       node
	start, end int64
}

// place follows partitions and loop devices down to what holds the bytes.
func (n node) place() place {
	const sysfsSectorBytes = 512
	whole := place{node: n, end: math.MaxInt64}
	if n.blockDir == "" {
		return whole
	}
	var below place
	var offset int64
	if isPartition(n.blockDir) {
		below = node{blockDir: filepath.Dir(n.blockDir)}.place()
		offset = number(n.blockDir, "start") * sysfsSectorBytes
	} else if backing, err := os.Stat(attribute(n.blockDir, "loop/backing_file")); err == nil {
		below = nodeOf(backing).place()
		offset = number(n.blockDir, "loop/offset")
	} else {
		return whole
	}
	start := below.start + offset
	return place{node: below.node, start: start, end: start + number(n.blockDir, "size")*sysfsSectorBytes}
}

func (p place) overlaps(q place) bool {
	return p.node == q.node && p.start < q.end && q.start < p.end
}
