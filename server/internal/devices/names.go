package devices

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/slabd/slabd/foreignlun"
)

const (
	// maxLinks is how many symbolic links Linux follows in a path.
	maxLinks = 40
	// recordedBytes is how much of the end of a long path the pool knows a missing device by.
	recordedBytes = 200
)

// Name gives the path under which the pool knows the device that a path leads
// to. If there is none, it gives the path back, for the pool to refuse.
func (r *Roster) Name(path string) string {
	known := r.pool.Status().Devices
	for _, d := range known {
		if d.Path == path {
			return path
		}
	}
	for _, d := range r.set.devices() {
		if d.at(path) {
			return d.Path
		}
	}
	for _, d := range known {
		if foreignlun.SameAddress(path, d.Path) || len(d.Path) == recordedBytes && strings.HasSuffix(path, d.Path) {
			return d.Path
		}
	}
	if foreignlun.IsRemote(path) {
		return path
	}
	target := followLinks(path, maxLinks)
	for _, d := range known {
		if info, err := os.Stat(d.Path); err == nil && leadsTo(path, info) || followLinks(d.Path, maxLinks) == target {
			return d.Path
		}
	}
	return path
}

// leadsTo reports whether a path is some name or node of a file or block device.
func leadsTo(path string, target fs.FileInfo) bool {
	info, err := os.Stat(path)
	if err != nil {
		return false
	}
	a, aKnown := info.Sys().(*syscall.Stat_t)
	b, bKnown := target.Sys().(*syscall.Stat_t)
	if aKnown && bKnown && info.Mode().Type() == fs.ModeDevice && target.Mode().Type() == fs.ModeDevice {
		return a.Rdev == b.Rdev
	}
	return os.SameFile(info, target)
}

// followLinks is filepath.EvalSymlinks for a path whose end may have vanished.
func followLinks(path string, links int) string {
	dir, err := filepath.EvalSymlinks(filepath.Dir(path))
	if err != nil {
		return path
	}
	path = filepath.Join(dir, filepath.Base(path))
	next, err := os.Readlink(path)
	if err != nil || links == 0 {
		return path
	}
	if !filepath.IsAbs(next) {
		next = filepath.Join(dir, next)
	}
	return followLinks(next, links-1)
}
