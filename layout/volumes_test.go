package layout

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/slabd/slabd/raid"
)

type refusalCase struct {
	err, kind error
	says      string
}

func (c refusalCase) check(t *testing.T) {
	t.Helper()
	if !errors.Is(c.err, c.kind) || !strings.Contains(c.err.Error(), c.says) {
		t.Errorf("got %v, want %v saying %s", c.err, c.kind, c.says)
	}
}

func TestRefusalsNameTheirCauseAndChangeNothing(t *testing.T) {
	f := smallPool(t)
	d := f.create("v", 1<<20)
	f.must(f.create("w", 1<<20).Close())
	create := func(s VolumeSpec) error { _, err := f.CreateVolume(s); return err }
	_, pastEnd := d.WriteAt(make([]byte, 2), 1<<20-1)
	before := f.Volumes()
	for _, test := range []refusalCase{
		{create(VolumeSpec{Name: "My Disk", SizeBytes: 512}), ErrInvalid, `"my-disk"`},
		{create(VolumeSpec{Name: "", SizeBytes: 512}), ErrInvalid, "not a valid name"},
		{create(VolumeSpec{Name: strings.Repeat("a", 64), SizeBytes: 512}), ErrInvalid, "1 to 63"},
		{create(VolumeSpec{Name: "v", SizeBytes: 512}), ErrExists, `"v"`},
		{create(VolumeSpec{Name: "x", SizeBytes: 1000}), ErrInvalid, "try 1024"},
		{create(VolumeSpec{Name: "x", SizeBytes: 512, SectorBytes: 4096}), ErrInvalid, "try 4096"},
		{create(VolumeSpec{Name: "x", SizeBytes: 1024, SectorBytes: 1024}), ErrInvalid, "512 or 4096"},
		{create(VolumeSpec{Name: "x", SizeBytes: maxVolumeBytes + 512}), ErrInvalid, "256 TiB"},
		{f.RenameVolume("v", "w"), ErrExists, `"w"`},
		{f.RenameVolume("x", "y"), ErrNotFound, `"x"`},
		{f.ResizeVolume("w", 512, false), ErrInvalid, "--shrink"},
		{f.ResizeVolume("v", 512, true), ErrAttached, "detach"},
		{f.DeleteVolume("v", true), ErrAttached, "detach"},
		{pastEnd, syscall.EINVAL, `volume "v"`},
		{d.Trim(-1, 2), syscall.EINVAL, "outside"},
		{d.Zero(1, 1<<63-1), syscall.EINVAL, "outside"},
	} {
		test.check(t)
	}
	if after := f.Volumes(); !slices.Equal(before, after) {
		t.Fatalf("%+v became %+v", before, after)
	}
}

func TestBlockStatusTellsHolesFromZerosFromData(t *testing.T) {
	f := smallPool(t)
	d := f.create("v", maxVolumeBytes)
	f.put(d, noise(1, 100), 5000)
	f.must(d.Zero(1<<30, 1<<40))
	f.put(d, noise(1, 1), maxVolumeBytes-1)
	var got []string
	f.must(d.BlockStatus(100, maxVolumeBytes-200, func(length int64, hole, zero bool) bool {
		got = append(got, fmt.Sprint(length, hole, zero))
		return true
	}))
	want := []string{
		"3996 true true", "4096 false false", fmt.Sprint(1<<30-8192, true, true), fmt.Sprint(1<<40, false, true),
		fmt.Sprint(maxVolumeBytes-1<<40-1<<30-4096, true, true), "3996 false false",
	}
	if !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
	f.must(d.Prefetch(0, maxVolumeBytes))
	f.expectSound()
}

func TestSteadyRequestsAllocateNothing(t *testing.T) {
	if testing.Short() {
		t.Skip("the race detector makes pools forget")
	}
	f := newFixture(t, 5, 256<<20, raid.Shape{Data: 4, Parity: 1})
	d, buf := f.create("v", 4<<20), noise(1, blockBytes)
	f.put(d, noise(2, 4<<20), 0)
	f.wait()
	var at int64
	for name, request := range map[string]func([]byte, int64) bool{"read": d.TryReadAt, "write": d.TryWriteAt} {
		if n := testing.AllocsPerRun(1000, func() {
			if at = (at + 77*blockBytes) % (4 << 20); !request(buf, at) {
				t.Fatalf("a %s had to wait", name)
			}
		}); n > 0 {
			t.Errorf("a %s makes %v allocations", name, n)
		}
	}
}

func TestVolumesPastTheLimitAreRefused(t *testing.T) {
	f := smallPool(t)
	f.create("v", 1<<20)
	f.snapshot("v@s")
	for id := uint64(1 << 40); len(f.volumes.byID) < maxVolumes-1; id++ {
		f.volumes.byID[id] = nil // Only their number matters.
	}
	refused := func(_ any, err error) {
		t.Helper()
		refusalCase{err, ErrInvalid, "at most 65536 volumes and snapshots"}.check(t)
	}
	refused(f.CreateSnapshots([]string{"v@one", "v@two"}))
	f.create("last", 1<<20)
	refused(f.CreateVolume(VolumeSpec{Name: "more", SizeBytes: 1 << 20}))
	refused(f.CreateSnapshots([]string{"v@one"}))
	refused(f.Clone("v@s", "clone", ObjectiveChanges{}))
	f.must(f.DeleteSnapshot("v@s"))
	f.must(f.finishDeletes(t.Context(), nil))
	f.snapshot("v@one")
	maps.DeleteFunc(f.volumes.byID, func(_ uint64, v *volume) bool { return v == nil })
	f.expectSound()
}
