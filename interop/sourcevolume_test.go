//go:build interop

package interop

import (
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/slabd/slabd/server/api"
)

// eachArray runs a test against every kind of server that can be a source.
func eachArray(t *testing.T, test func(t *testing.T, name string, serve func(*testing.T, string) array)) {
	for name, serve := range map[string]func(*testing.T, string) array{
		"nbdkit": nbdkitArray, "strict": strictArray, "qemu-nbd": qemuArray, "tgt": tgtArray,
		"slabd NBD": slabdArray(false), "slabd iSCSI": slabdArray(true),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, name, serve)
		})
	}
}

func ext4Of(t *testing.T, dir string, sizeBytes int64) string {
	path := sparseFile(t, sizeBytes)
	run(t, "mkfs.ext4", "-q", "-d", filepath.Join(goRoot(t), "src", dir), path)
	return path
}

func (s *server) awaitSource(state string) (source api.Source) {
	s.t.Helper()
	eventually(s.t, "the source is "+state, func() bool {
		source = s.pool().Sources[0]
		return source.State == state
	})
	return source
}

func TestAFileSystemOnASourceIsDestaged(t *testing.T) {
	eachArray(t, func(t *testing.T, name string, serve func(*testing.T, string) array) {
		sizeBytes, sectorBytes := int64(32*mib+512), 512
		if name == "strict" {
			sizeBytes, sectorBytes = 32*mib+4096, 4096
		}
		before, after, image := ext4Of(t, "encoding", sizeBytes), ext4Of(t, "net", sizeBytes), filepath.Join(t.TempDir(), "lun")
		run(t, "cp", before, image)
		a := serve(t, image)
		a.start()
		path := newRelay(t, a.network, a.endpoint)
		s := smallPool(t)
		s.start()
		s.slabd("foreign", "import", "v", strings.Replace(a.url, a.endpoint, path.listener.Addr().String(), 1))
		if v := decode[api.Volume](t, s.slabd("volume", "show", "v", "--json")); v.SizeBytes != sizeBytes || v.SectorBytes != sectorBytes {
			t.Errorf("it has %d bytes in sectors of %d", v.SizeBytes, v.SectorBytes)
		}
		s.slabd("snapshot", "create", "v@before")
		compare(t, before, s.uri("v"))

		// Whole blocks need no source, and wait for it across a restart of both.
		a.kill()
		contents, err := os.ReadFile(after)
		check(t, err)
		host := s.attach("v")
		for offset := 0; offset < 32*mib; offset += mib {
			host.WriteAt(offset, contents[offset:][:mib])
		}
		host.Close()
		s.stopAndCheck()
		s.start()
		s.awaitSource("away")
		s.refuses(nil, "foreign", "destage", "v")
		if _, stderr, status := try(t, "nbdcopy", s.uri("v@before"), "null:"); status == 0 || !strings.Contains(stderr, "Input/output error") {
			t.Errorf("reading from a source that is away: %s", stderr)
		}

		// The source dies in the midst of destaging.
		path.limit.Store(path.sent.Load() + mib)
		a.start()
		s.awaitSource("online")
		s.slabd("foreign", "destage", "v", "--detach")
		eventually(t, "destaging is under way", path.dropping)
		a.kill()
		path.limit.Store(math.MaxInt64)
		if source := s.awaitSource("away"); source.StagedBytes == 0 {
			t.Errorf("nothing is staged any more: %+v", source)
		}
		a.start()
		s.awaitSource("online")
		eventually(t, "destaging succeeds", func() bool { // The first flush may answer for the writes that were lost.
			_, _, status := try(t, *binary, s.args("foreign", "destage", "v")...)
			return status == 0
		})
		compare(t, after, s.uri("v"))
		compare(t, before, s.uri("v@before"))
		s.stopAndCheck()

		a.kill()
		a.start()
		run(t, "cmp", after, image)
		run(t, "e2fsck", "-fn", image)
	})
}

func TestAnOverlayKeepsItsHolesAndIsMigrated(t *testing.T) {
	eachArray(t, func(t *testing.T, _ string, serve func(*testing.T, string) array) {
		image, s := sparseImage(t, 1), smallPool(t)
		a := serve(t, image)
		a.start()
		s.start()
		s.slabd("foreign", "import", "v", a.url, "--mode", "overlay")
		expectData(t, mappedData(t, s.uri("v")), imageData)
		s.slabd("foreign", "migrate", "v", "--rate", "1M", "--detach")
		eventually(t, "it is being migrated", func() bool { return s.pool().Sources[0].Migrating })
		s.stopAndCheck()
		s.start()
		if !s.awaitSource("online").Migrating {
			t.Error("the migration has not outlasted a restart")
		}
		s.slabd("foreign", "migrate", "v")
		a.kill()
		expectData(t, mappedData(t, s.uri("v")), imageData)
		compare(t, image, s.uri("v"))
	})
}

func TestSourcesOnThisMachine(t *testing.T) {
	s := smallPool(t)
	s.start()
	refused := func(location, words string) {
		t.Helper()
		s.refuses([]string{words}, "foreign", "import", "v", location)
	}
	image := sparseFile(t, imageBytes)
	a := qemuArray(t, image)
	a.start()
	refused(image, "in use")
	a.kill()

	run(t, "mkfs.ext4", "-q", "-b", "4096", image)
	device, detach := loopDevice(t, image)
	refused(image, "backs "+device)
	t.Run("mounted", func(t *testing.T) {
		mount(t, device)
		refused(device, "mounted")
	})
	run(t, "blockdev", "--setro", device)
	refused(device, "read-only")
	run(t, "blockdev", "--setrw", device)
	run(t, "losetup", "--sector-size", "4096", device)
	s.slabd("foreign", "import", "v", device)
	v := decode[api.Volume](t, s.slabd("volume", "show", "v", "--json"))
	if _, _, status := try(t, "mkfs.ext4", "-q", "-F", device); status == 0 || v.SectorBytes != 4096 {
		t.Errorf("mkfs exits with %d, and a sector has %d bytes", status, v.SectorBytes)
	}
	model := sparseImage(t, 1)
	run(t, "nbdcopy", "--flush", model, s.uri("v"))
	s.slabd("foreign", "destage", "v")
	s.stopAndCheck()

	// Another disk takes its number, as after a reboot.
	detach()
	loopDevice(t, sparseFile(t, imageBytes))
	moved, _ := loopDevice(t, image)
	run(t, "losetup", "--sector-size", "4096", moved)
	s.start()
	s.awaitSource("online")
	compare(t, model, s.uri("v"))
	s.slabd("foreign", "release", "v", "--yes")
	run(t, "cmp", model, moved)
}
