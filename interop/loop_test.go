//go:build interop

package interop

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestPoolOnLoopDevices(t *testing.T) {
	var files, devices []string
	var detaches []func()
	for _, size := range []int64{200 * mib, 256 * mib, 300*mib + 512, 384 * mib, 512 * mib} {
		file := sparseFile(t, size)
		device, detach := loopDevice(t, file)
		files, devices, detaches = append(files, file), append(devices, device), append(detaches, detach)
	}
	s, image := newServer(t, t.TempDir()), sparseImage(t, 1)
	s.slabd(append([]string{"pool", "create", "--parity", "2", "ssd"}, devices...)...)
	s.start("disk0=256M")
	run(t, "nbdcopy", "--flush", image, s.uri("disk0"))
	newServer(t, t.TempDir()).refuses([]string{devices[0], "in use"}, "pool", "create", "--force", devices[0])
	s.kill()
	for _, detach := range detaches {
		detach()
	}

	// The first two are gone, and the others come back in the opposite order.
	var survivors []string
	for _, file := range slices.Backward(files[2:]) {
		device, _ := loopDevice(t, file)
		survivors = append(survivors, device)
	}
	s = newServer(t, t.TempDir())
	s.refuses([]string{survivors[0], "pool"}, "pool", "create", survivors[0])
	s.refuses([]string{"missing"}, "pool", "import", survivors[0])
	s.slabd(append([]string{"pool", "import"}, survivors...)...)
	s.start()
	if health := s.pool().Health; health != "degraded" {
		t.Errorf("the pool is %s", health)
	}
	compare(t, image, s.uri("disk0"))

	image = sparseImage(t, 2)
	run(t, "nbdcopy", "--flush", image, s.uri("disk0"))
	s.kill()
	s.start()
	compare(t, image, s.uri("disk0"))
	s.stopAndCheck()
}

func TestCreateRefusesADeviceThatHoldsSomething(t *testing.T) {
	partition := func(label string) func(*testing.T, string) {
		return func(t *testing.T, file string) {
			cmd := exec.Command("sfdisk", "--quiet", "--label", label, file)
			cmd.Stdin = strings.NewReader(",,L\n")
			if output, err := cmd.CombinedOutput(); err != nil {
				t.Fatalf("sfdisk: %v\n%s", err, output)
			}
		}
	}
	for name, c := range map[string]struct {
		prepare func(t *testing.T, file string)
		word    string
	}{
		"ext4": {func(t *testing.T, file string) { run(t, "mkfs.ext4", "-q", file) }, "file system"},
		"xfs":  {func(t *testing.T, file string) { run(t, "mkfs.xfs", "-q", file) }, "file system"},
		"dos":  {partition("dos"), "partition table"},
		"gpt":  {partition("gpt"), "partition table"},
	} {
		t.Run(name, func(t *testing.T) {
			file := sparseFile(t, 320*mib)
			c.prepare(t, file)
			before := filepath.Join(t.TempDir(), "before")
			run(t, "cp", "--sparse=always", file, before)
			device, _ := loopDevice(t, file)
			s := newServer(t, t.TempDir())
			s.refuses([]string{device, c.word, "--force"}, "pool", "create", device)
			run(t, "cmp", before, device)

			s.slabd("pool", "create", "--force", device)
			s.start("disk0=16M")
			s.stopAndCheck()
		})
	}
}

func TestCreateAlwaysRefusesADeviceInUseOrNamedTwice(t *testing.T) {
	s := newServer(t, t.TempDir())
	device, _ := loopDevice(t, sparseFile(t, 128*mib))
	alias := filepath.Join(t.TempDir(), "alias")
	check(t, os.Symlink(device, alias))
	s.refuses([]string{alias}, "pool", "create", "--force", device, alias)

	run(t, "mkfs.ext4", "-q", device)
	mount(t, device)
	s.refuses([]string{device, "in use"}, "pool", "create", "--force", device)
}
