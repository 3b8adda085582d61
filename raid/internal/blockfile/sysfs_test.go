package blockfile

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// modelKernel stands a tree of attributes in for /sys and /proc.
func modelKernel(t *testing.T, attributes map[string]string) {
	t.Helper()
	root, realSysfs, realProcfs := t.TempDir(), sysfs, procfs
	sysfs, procfs = root, root
	t.Cleanup(func() { sysfs, procfs = realSysfs, realProcfs })
	for name, text := range attributes {
		path := filepath.Join(root, name)
		must(t, os.MkdirAll(filepath.Dir(path), 0o700))
		must(t, os.WriteFile(path, []byte(text+"\n"), 0o600))
	}
}

func TestOpenRefusesWhatTheKernelUses(t *testing.T) {
	path := create(t, t.TempDir())
	must(t, os.Link(path, path+"2"))
	for want, attributes := range map[string]map[string]string{
		"/dev/loop3": {"block/loop3/loop/backing_file": path},
		"swap":       {"swaps": "Filename Type\n" + strings.ReplaceAll(path, " ", `\040`) + "  file"},
	} {
		modelKernel(t, attributes)
		_, err := Open(path + "2")
		wantError(t, err, want)
		if !errors.Is(err, ErrInUse) {
			t.Errorf("%v is not ErrInUse", err)
		}
	}
}

func TestCheckDistinct(t *testing.T) {
	path, other := create(t, t.TempDir()), create(t, t.TempDir())
	must(t, os.Link(path, path+".hard"))
	must(t, os.Symlink(path, path+".soft"))
	must(t, CheckDistinct([]string{path, path + ".absent", other, other + ".absent"}))
	for _, twin := range []string{path, path + ".hard", path + ".soft"} {
		wantError(t, CheckDistinct([]string{path, other, twin}), "named twice")
	}
}

func TestBlockDevicesThatShareStorage(t *testing.T) {
	path := create(t, t.TempDir())
	modelKernel(t, map[string]string{
		"sda/sda1/partition": "1", "sda/sda1/start": "8", "sda/sda1/size": "100",
		"sda/sda2/partition": "2", "sda/sda2/start": "108", "sda/sda2/size": "100",
		"loop0/loop/backing_file": path, "loop0/size": "16",
		"loop1/loop/backing_file": path, "loop1/size": "16", "loop1/loop/offset": "8192",
		"loop2/loop/backing_file": path, "loop2/size": "16", "loop2/loop/offset": "4096",
	})
	placeOf := func(name string) place { return node{blockDir: filepath.Join(sysfs, name)}.place() }
	for pair, want := range map[[2]string]bool{
		{"sda", "sda"}: true, {"sda", "sdb"}: false, {"sda", "sda/sda2"}: true, {"sda/sda1", "sda/sda2"}: false,
		{"loop0", "loop1"}: false, {"loop0", "loop2"}: true, {"loop2", "loop1"}: true,
	} {
		if got := placeOf(pair[0]).overlaps(placeOf(pair[1])); got != want {
			t.Errorf("%v overlap: %v", pair, got)
		}
	}
}

func TestRotational(t *testing.T) {
	modelKernel(t, map[string]string{"sda/queue/rotational": "1", "sda/sda1/partition": "1", "nvme0n1/queue/rotational": "0"})
	for name, want := range map[string]bool{"sda": true, "sda/sda1": true, "nvme0n1": false, "unknown": false} {
		if got := rotational(filepath.Join(sysfs, name)); got != want {
			t.Errorf("%s: %v", name, got)
		}
	}
}
