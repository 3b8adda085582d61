//go:build interop

package interop

import (
	"go/build"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/internal/nbdwire"
	"github.com/slabd/slabd/server/api"
)

// goSourceImage is an ext4 file system with real files in it.
func goSourceImage(t *testing.T) string {
	t.Helper()
	image := sparseFile(t, 512*mib)
	source, err := filepath.EvalSymlinks(filepath.Join(goRoot(t), "src"))
	check(t, err)
	run(t, "mkfs.ext4", "-q", "-b", "4096", "-d", source, image)
	return image
}

// goRoot falls back on the Go that built this test, since sudo may leave go out of the path.
func goRoot(t *testing.T) string {
	if _, err := exec.LookPath("go"); err != nil {
		return build.Default.GOROOT
	}
	return strings.TrimSpace(run(t, "go", "env", "GOROOT"))
}

// store copies an image to a new volume, and returns the space that this took.
func (s *server) store(image, name string, objectives ...string) int64 {
	s.t.Helper()
	before := s.pool().Tiers.SSD.UsedBytes
	s.slabd(append([]string{"volume", "create", name, "512M"}, objectives...)...)
	run(s.t, "nbdcopy", "--flush", image, s.uri(name))
	s.slabd("wait")
	compare(s.t, image, s.uri(name))
	return s.pool().Tiers.SSD.UsedBytes - before
}

func TestCompressionHalvesTheGoSources(t *testing.T) {
	s, image := serveDefault(t), goSourceImage(t)
	raw, compressed := s.store(image, "raw", "--compression", "off"), s.store(image, "compressed")
	t.Logf("%d bytes raw and %d compressed: %.1f%%", raw, compressed, 100*float64(compressed)/float64(raw))
	if compressed <= 0 || compressed > raw/2 {
		t.Error("that is more than half")
	}
	s.stopAndCheck()
}

func TestDedupSharesASecondCopy(t *testing.T) {
	s, image := serveDefault(t), goSourceImage(t)
	first, second := s.store(image, "first", "--dedup", "on"), s.store(image, "second", "--dedup", "on")
	t.Logf("%d bytes for the first copy and %d for the second: %.2f%%", first, second, 100*float64(second)/float64(first))
	if first <= 0 || second > first/20 {
		t.Error("that is more than 5%")
	}
	s.slabd("volume", "delete", "first", "--yes")
	s.slabd("gc")
	compare(t, image, s.uri("second"))
	s.stopAndCheck()
}

func TestSnapshotUnderLoad(t *testing.T) {
	s := serveDefault(t, "disk0=64M")
	const blocks = "--bs=4k --iodepth=16 --size=64m --verify=crc32c "
	fio(t, s, blocks+"--rw=write")
	s.slabd("snapshot", "create", "disk0@before")

	var load sync.WaitGroup
	defer load.Wait()
	load.Go(func() {
		t.Run("load", func(t *testing.T) {
			fio(t, s, blocks+"--rw=randwrite --verify_backlog=256 --time_based --runtime=5 --rate_iops=,2000")
		})
	})
	eventually(t, "fio is writing", func() bool {
		freed := decode[api.VolumeDetail](t, s.slabd("volume", "show", "disk0", "--json")).ExclusiveBytes
		return freed != nil && *freed > 0
	})
	s.slabd("snapshot", "create", "disk0@during")
	image := filepath.Join(t.TempDir(), "during")
	run(t, "nbdcopy", s.uri("disk0@during"), image)
	load.Wait()
	s.slabd("snapshot", "create", "disk0@after")
	for _, other := range []string{"disk0@before", "disk0@after"} {
		if len(decode[[]api.Change](t, s.slabd("snapshot", "diff", "disk0@during", other, "--json"))) == 0 {
			t.Fatalf("the snapshot is the same as %s, so it was not taken under load", other)
		}
	}

	s.kill()
	s.start()
	compare(t, image, s.uri("disk0@during"))
	c := s.attach("disk0@during")
	if reply := c.Do(nbdtest.Request(nbdwire.CmdWrite, 0, 512), make([]byte, 512)); reply.Errno != nbdwire.EPERM || c.Export.Flags&nbdwire.ReadOnly == 0 {
		t.Errorf("a write to a snapshot gave errno %d", reply.Errno)
	}
	if list := run(t, "nbdinfo", "--list", s.uri("")); strings.Contains(list, "@") {
		t.Errorf("snapshots are listed:\n%s", list)
	}

	s.slabd("clone", "disk0@during", "clone")
	compare(t, image, s.uri("clone"))
	run(t, "qemu-io", "-f", "raw", "-c", "write -P 9 0 8M", s.uri("clone"))
	s.slabd("snapshot", "rollback", "disk0@during", "--yes")
	compare(t, image, s.uri("disk0"))
	fio(t, s, blocks+"--rw=read") // Every block is whole, and in its place.
	s.stopAndCheck()
}
