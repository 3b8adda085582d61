package blockfile

import (
	"bytes"
	"math/rand/v2"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func TestReadMediaFillsAnyBuffer(t *testing.T) {
	eachHost(t, func(t *testing.T, dir string) {
		f, want := open(t, create(t, dir)), make([]byte, 3*pageBytes)
		_, _ = rand.NewChaCha8([32]byte{}).Read(want) // it cannot fail
		must(t, f.Write(want, pageBytes))
		for _, mode := range []string{"direct", "buffered"} {
			for skew := range 2 {
				got := make([]byte, len(want)+pageBytes)[skew:][:len(want)]
				if must(t, f.ReadMedia(got, pageBytes)); !bytes.Equal(got, want) {
					t.Errorf("%s, with the buffer off by %d: wrong bytes", mode, skew)
				}
			}
			must(t, f.closeDirect())
		}
		wantError(t, f.ReadMedia(want, testBytes-pageBytes), "invalid argument")
	})
}

func TestReadMediaGoesPastThePageCache(t *testing.T) {
	f, p := open(t, create(t, t.TempDir())), bytes.Repeat([]byte{1}, 1<<20)
	must(t, f.Write(p, 0))
	must(t, f.Sync())
	blocksRead := func(read func([]byte, int64) error) int64 {
		var before, after unix.Rusage
		must(t, unix.Getrusage(unix.RUSAGE_SELF, &before))
		must(t, read(p, 0))
		must(t, unix.Getrusage(unix.RUSAGE_SELF, &after))
		return after.Inblock - before.Inblock
	}
	must(t, unix.Fadvise(f.fd, 0, 0, unix.FADV_DONTNEED))
	if blocksRead(f.Read) == 0 {
		t.Skip("reads from this file system's media are not counted")
	}
	for _, mode := range []string{"direct", "buffered"} {
		if got := blocksRead(f.ReadMedia) * 512; got < int64(len(p)) {
			t.Errorf("%s: %d of %d cached bytes came from the media", mode, got, len(p))
		}
		must(t, f.closeDirect())
	}
}

func TestPresentNoticesAFileThatShrinksOrIsDeleted(t *testing.T) {
	path := create(t, t.TempDir())
	f, moved := open(t, path), path+".moved"
	must(t, os.Rename(path, moved))
	must(t, f.Present())
	must(t, os.Truncate(moved, testBytes-1))
	wantError(t, f.Present(), "shrunk")
	must(t, os.Truncate(moved, testBytes+1))
	must(t, f.Present())
	must(t, os.Remove(moved))
	wantError(t, f.Present(), "deleted")
}
