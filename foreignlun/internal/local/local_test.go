package local

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/slabd/slabd/foreignlun/internal/source"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func image(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "image")
	must(t, os.WriteFile(path, []byte(strings.Repeat("x", 8192)), 0o600))
	return path
}

func opened(t *testing.T, path string, writable bool) source.Conn {
	t.Helper()
	c, err := Dialer(path, "", writable)(t.Context())
	must(t, err)
	t.Cleanup(func() { must(t, c.Close()) })
	return c
}

func refused(t *testing.T, path string, writable bool, words string) {
	t.Helper()
	if _, err := Dialer(path, "", writable)(t.Context()); err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("want %q, got %v", words, err)
	}
}

// model puts files in the place of sysfs, and gives each top folder a device number.
func model(t *testing.T, files map[string]string) {
	sysfs = t.TempDir()
	t.Cleanup(func() { sysfs = "/sys" })
	must(t, os.MkdirAll(sysfs+"/dev/block", 0o700))
	for name, text := range files {
		path := filepath.Join(sysfs, name)
		must(t, os.MkdirAll(filepath.Dir(path), 0o700))
		must(t, os.WriteFile(path, []byte(text+"\n"), 0o600))
	}
	for _, pattern := range []string{"/sd?", "/sd?/sd??", "/loop?"} {
		dirs, err := filepath.Glob(sysfs + pattern)
		must(t, err)
		for _, dir := range dirs {
			must(t, os.Symlink(dir, sysfs+"/dev/block/8:"+filepath.Base(dir)))
		}
	}
}

func TestWhatIsInUseIsRefused(t *testing.T) {
	refused(t, t.TempDir(), false, "neither a file nor")
	refused(t, image(t)+"x", false, "does not exist")

	path := image(t)
	if opened(t, path, false).Write([]byte{1}, 0) == nil {
		t.Error("an overlay's file can be written")
	}
	opened(t, path, false)
	refused(t, path, true, "in use")

	guest, err := os.Open(image(t))
	must(t, err)
	must(t, unix.FcntlFlock(guest.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_RDLCK, Start: qemuWrites, Len: 1}))
	refused(t, guest.Name(), false, "qemu")
	must(t, guest.Close())

	model(t, map[string]string{"loop3/loop/backing_file": guest.Name()})
	refused(t, guest.Name(), false, "backs /dev/loop3")
}

func TestAFileThatChangesEnds(t *testing.T) {
	path := image(t)
	c := opened(t, path, true)
	must(t, os.Truncate(path, 0))
	if _, err := c.Holes(0, 8192); err == nil || c.Write(make([]byte, 512), 7680) == nil || c.Err() == nil {
		t.Error("a file that was cut short is still used")
	}

	path = image(t)
	c = opened(t, path, true)
	must(t, c.Write([]byte{1}, 0))
	if must(t, os.Remove(path)); c.Sync() == nil {
		t.Error("a write to a deleted file is called durable")
	}
	must(t, os.WriteFile(path, nil, 0o600))
	if next := opened(t, path, true); next.Describe().Identity == c.Describe().Identity {
		t.Error("a new file has the old one's identity")
	}

	path = image(t)
	c = opened(t, path, false)
	must(t, os.Chtimes(path, time.Time{}, time.Unix(1, 0)))
	if c.Check(); c.Err() == nil {
		t.Error("a write to an overlay's file went unnoticed")
	}
	<-c.Settled()
}

func TestABlockDeviceIsFoundUnderItsNewName(t *testing.T) {
	model(t, map[string]string{
		"sdb/device/wwid": "naa.1", "sdc/device/wwid": "naa.2", "sdc/sdc1/partition": "1", "sdc/sdc1/start": "2048",
		"sdd/device/wwid": "naa.3", "sde/device/wwid": "naa.3",
	})
	for identity, want := range map[string]string{
		"naa.2": "/dev/sdc", "naa.2 from sector 2048": "/dev/sdc1", "naa.2 from sector 64": "/dev/old", "naa.3": "/dev/old",
	} {
		if got := follow("/dev/old", blockPrefix+identity); got != want {
			t.Errorf("%s is at %s, not %s", identity, got, want)
		}
	}
}
