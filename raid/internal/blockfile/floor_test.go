package blockfile

import (
	"errors"
	"testing"

	"golang.org/x/sys/unix"
)

func TestFloor(t *testing.T) {
	eachHost(t, func(t *testing.T, dir string) {
		f := open(t, create(t, dir))
		const setAside, written, hole = 0, 4 << 20, 8 << 20
		p := make([]byte, 64<<10)
		must(t, f.Allocate(setAside, 1<<20))
		must(t, f.Write(p, written))

		floor, err := NewFloor(dir, 1<<60)
		must(t, err)
		must(t, f.LeaveRoom(floor))
		if f.floor == nil {
			if _, err := f.missingBytes(0, pageBytes); err == nil {
				t.Fatal("the floor was not adopted")
			}
			t.Skip("this file system cannot tell which spans have room")
		}
		must(t, f.Write(p, setAside+12345))
		must(t, f.Write(p, written))
		must(t, f.Allocate(setAside, 1<<20))
		must(t, f.Discard(written, 2<<20))
		for name, err := range map[string]error{
			"write to a hole":           f.Write(p, hole),
			"write that ends in a hole": f.Write(p, setAside+1<<20-100),
			"write to a discarded span": f.Write(p, written),
			"allocate":                  f.Allocate(hole, 1<<20),
		} {
			if !errors.Is(err, unix.ENOSPC) {
				t.Errorf("%s: %v", name, err)
			}
		}

		floor.bytes = 1 // as if room had been made
		must(t, f.Write(p, hole))
		if credit := floor.credit.Load(); credit <= 0 {
			t.Errorf("credit is %d: every write would look at the free space", credit)
		}
	})
}

func TestFloorLeavesOtherFileSystemsAlone(t *testing.T) {
	f := open(t, create(t, t.TempDir()))
	floor, err := NewFloor("/proc", 1<<60)
	must(t, err)
	must(t, f.LeaveRoom(floor))
	must(t, f.Write([]byte{1}, 0))
}

func TestMissingBytesOfAFragmentedFile(t *testing.T) {
	eachHost(t, func(t *testing.T, dir string) {
		f := open(t, create(t, dir))
		const runs, runBytes = 100, 64 << 10
		for i := range int64(runs) {
			must(t, f.Allocate(2*i*runBytes, runBytes))
		}
		got, err := f.missingBytes(0, 2*runs*runBytes)
		if unsupported(err) {
			t.Skip("this file system cannot tell which spans have room")
		}
		if got != runs*runBytes || err != nil {
			t.Errorf("got %d, %v; want %d", got, err, runs*runBytes)
		}
	})
}
