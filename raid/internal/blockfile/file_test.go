package blockfile

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

const testBytes = 64 << 20

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func create(t *testing.T, dir string) string {
	t.Helper()
	path := filepath.Join(dir, "a device")
	must(t, Create(path, testBytes))
	return path
}

func open(t *testing.T, path string) *File {
	t.Helper()
	f, err := Open(path)
	must(t, err)
	t.Cleanup(func() { must(t, f.Close()) })
	return f
}

// eachHost runs a test on the usual file system and, if there is one, on tmpfs.
func eachHost(t *testing.T, test func(t *testing.T, dir string)) {
	t.Run("default", func(t *testing.T) { test(t, t.TempDir()) })
	if dir, err := os.MkdirTemp("/dev/shm", "slabd"); err == nil {
		t.Run("tmpfs", func(t *testing.T) { test(t, dir) })
		must(t, os.RemoveAll(dir))
	}
}

func storedBytes(t *testing.T, f *File) int64 {
	t.Helper()
	must(t, f.Sync())
	var stat unix.Stat_t
	must(t, unix.Fstat(f.fd, &stat))
	return stat.Blocks * 512
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v; want an error with %q", err, text)
	}
}

func TestCreate(t *testing.T) {
	path := create(t, t.TempDir())
	info, err := os.Stat(path)
	must(t, err)
	if f := open(t, path); info.Mode() != 0o600 || f.Size() != testBytes || storedBytes(t, f) > 1<<20 {
		t.Errorf("mode %v, size %d, %d bytes stored", info.Mode(), f.Size(), storedBytes(t, f))
	}
	if err := Create(path, 1); !errors.Is(err, os.ErrExist) {
		t.Errorf("creating it again: %v", err)
	}
}

func TestReadsWhatWasWrittenWithoutAllocating(t *testing.T) {
	eachHost(t, func(t *testing.T, dir string) {
		f := open(t, create(t, dir))
		floor, err := NewFloor(dir, 1)
		must(t, err)
		must(t, f.LeaveRoom(floor))
		want := bytes.Repeat([]byte("slab"), 3000)
		read, tried := make([]byte, len(want)), make([]byte, len(want))
		var cached bool
		allocations := testing.AllocsPerRun(1000, func() {
			must(t, f.Write(want, 4001))
			must(t, f.Read(read, 4001))
			cached = f.TryRead(tried, 4001)
		})
		if allocations != 0 || !bytes.Equal(read, want) {
			t.Errorf("%v allocations; right bytes: %v", allocations, bytes.Equal(read, want))
		}
		if cached == f.noTryRead.Load() || cached != bytes.Equal(tried, want) {
			t.Errorf("TryRead = %v; unsupported: %v", cached, f.noTryRead.Load())
		}
	})
}

func TestSpansOutsideAreRefused(t *testing.T) {
	f := open(t, create(t, t.TempDir()))
	p := make([]byte, 2)
	for _, offset := range []int64{-1, testBytes - 1, 1<<63 - 1} {
		for i, err := range []error{f.Read(p, offset), f.Write(p, offset), f.Allocate(offset, 2), f.Discard(offset, 2)} {
			if !errors.Is(err, unix.EINVAL) {
				t.Errorf("operation %d at %d: %v", i, offset, err)
			}
		}
		if f.TryRead(p, offset) {
			t.Errorf("TryRead at %d succeeded", offset)
		}
	}
}

func TestFileCutShort(t *testing.T) {
	f := open(t, create(t, t.TempDir()))
	p := make([]byte, 8192)
	must(t, f.Write(p, 0))
	must(t, os.Truncate(f.path, 4096))
	if err := f.Read(p, 0); !errors.Is(err, io.ErrUnexpectedEOF) || f.TryRead(p, 0) {
		t.Errorf("Read: %v; TryRead: %v", err, f.TryRead(p, 0))
	}
}

func TestAllocateKeepsContentsAndDiscardFreesRoom(t *testing.T) {
	eachHost(t, func(t *testing.T, dir string) {
		f := open(t, create(t, dir))
		must(t, f.Write([]byte("kept"), 100))
		must(t, f.Allocate(0, 8<<20))
		allocated := storedBytes(t, f)
		must(t, f.Discard(1<<20, 7<<20))
		got := make([]byte, 4)
		must(t, f.Read(got, 100))
		if left := storedBytes(t, f); string(got) != "kept" || allocated < 8<<20 || left > 3<<20 {
			t.Errorf("read %q; %d bytes stored, then %d", got, allocated, left)
		}
	})
}

func TestQuotaCountsAsNoSpace(t *testing.T) {
	if err := new(File).fail("write", unix.EDQUOT); !errors.Is(err, unix.ENOSPC) {
		t.Error(err)
	}
}

func TestOpenRefusesWhatIsNoDevice(t *testing.T) {
	dir := t.TempDir()
	must(t, unix.Mkfifo(filepath.Join(dir, "pipe"), 0o600))
	for name, want := range map[string]string{".": "is a directory", "pipe": "neither a file", "absent": "no such file"} {
		_, err := Open(filepath.Join(dir, name))
		wantError(t, err, want)
	}
}

func TestOpenIsExclusiveUntilClose(t *testing.T) {
	path := create(t, t.TempDir())
	first, err := Open(path)
	must(t, err)
	if _, err := Open(path); !errors.Is(err, ErrInUse) {
		t.Errorf("second Open: %v", err)
	}
	must(t, first.Close())
	open(t, path)
	if err := first.Write([]byte{1}, 0); !errors.Is(err, unix.EBADF) {
		t.Errorf("Write after Close: %v", err)
	}
}
