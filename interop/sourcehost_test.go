//go:build interop

package interop

import (
	"path/filepath"
	"testing"
)

func TestAForeignVolumeIsServedOverISCSI(t *testing.T) {
	s, portal := serveISCSI(t)
	before, after, image := sparseImage(t, 1), sparseImage(t, 2), filepath.Join(t.TempDir(), "lun")
	run(t, "cp", before, image)
	s.slabd("foreign", "import", "v", image)
	s.slabd("snapshot", "create", "v@before")
	url := lunURL(portal, "v")
	compare(t, before, url)
	run(t, "qemu-img", "convert", "-n", "-t", "writeback", "-f", "raw", "-O", "raw", after, url)
	s.slabd("foreign", "destage", "v")
	run(t, "cmp", after, image)
	compare(t, after, url)
	compare(t, before, lunURL(portal, "v:before"))
	s.stopAndCheck()
}
