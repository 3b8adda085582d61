package layout

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sync/errgroup"
)

func (f *fixture) snapshot(names ...string) {
	f.t.Helper()
	_, err := f.CreateSnapshots(names)
	f.must(err)
}

func (f *fixture) clone(snapshot, name string, changes ObjectiveChanges) *Disk {
	f.t.Helper()
	_, err := f.Clone(snapshot, name, changes)
	f.must(err)
	return f.attach(name)
}

// expectIn checks a volume or a snapshot without staying attached.
func (f *fixture) expectIn(name string, want []byte, offset int64) {
	f.t.Helper()
	d := f.attach(name)
	defer d.release()
	f.expect(d, want, offset)
}

func (f *fixture) usage(name string) Usage {
	f.t.Helper()
	u, err := f.Usage(context.Background(), name)
	f.must(err)
	return u.Value
}

func (f *fixture) snapshotNames(volume string) (names []string) {
	f.t.Helper()
	list, err := f.Snapshots(volume)
	f.must(err)
	for _, s := range list {
		names = append(names, s.Name)
	}
	return names
}

func TestSnapshotCostsTheSameAtAnySize(t *testing.T) {
	longAndSerial(t)
	var dirtied [2]int64
	for i, size := range []int{blockBytes, 128 << 20} {
		f := smallPool(t)
		f.put(f.create("v", 1<<40), noise(1, size), 0)
		f.wait()
		f.must(f.raid.Sync())
		before := f.writtenBytes()
		f.snapshot("v@s")
		f.clone("v@s", "c", ObjectiveChanges{})
		dirtied[i] = f.cache.DirtyBytes() + f.writtenBytes() - before
	}
	if dirtied[0] != dirtied[1] {
		t.Fatalf("the costs are %v", dirtied)
	}
}

func TestSnapshotsUnderLoadAreOneInstant(t *testing.T) {
	f := smallPool(t)
	f.goLive()
	a, b := f.create("a", 1<<20), f.create("b", 1<<20)
	// The writer keeps a's counter at b's or one ahead.
	var answered atomic.Uint64
	var stop atomic.Bool
	var writer errgroup.Group
	writer.Go(func() error {
		for n := uint64(1); !stop.Load(); n++ {
			for _, d := range []*Disk{a, b} {
				if _, err := d.WriteAt(binary.LittleEndian.AppendUint64(nil, n), 0); err != nil {
					return err
				}
			}
			answered.Store(n)
		}
		return nil
	})
	var floors []uint64
	for i := range 30 {
		floors = append(floors, answered.Load())
		f.snapshot(fmt.Sprint("a@s", i), fmt.Sprint("b@s", i))
	}
	stop.Store(true)
	f.must(writer.Wait())
	f.cutPower()
	f.must(f.Pool.index.Close())
	f.openLive()
	counter := func(name string) uint64 {
		buf := make([]byte, 8)
		_, err := f.attach(name).ReadAt(buf, 0)
		f.must(err)
		return binary.LittleEndian.Uint64(buf)
	}
	for i, floor := range floors {
		if x, y := counter(fmt.Sprint("a@s", i)), counter(fmt.Sprint("b@s", i)); y < floor || x != y && x != y+1 {
			t.Fatalf("snapshots %d have %d and %d, taken after %d", i, x, y, floor)
		}
	}
	f.must(f.Close())
}

func TestClonesOutliveTheirOriginsInAnyOrder(t *testing.T) {
	for _, order := range [][]int{{0, 1, 2}, {2, 1, 0}, {1, 0, 2}} {
		f := smallPool(t)
		want := [][]byte{noise(1, 4<<20)}
		d := f.create("v0", 4<<20)
		f.put(d, want[0], 0)
		for i := 1; i <= 2; i++ {
			d.release()
			f.snapshot(fmt.Sprintf("v%d@s", i-1))
			d = f.clone(fmt.Sprintf("v%d@s", i-1), fmt.Sprint("v", i), ObjectiveChanges{})
			want = append(want, slices.Clone(want[i-1]))
			copy(want[i][i<<20:], noise(uint64(10+i), 5000))
			f.put(d, want[i][i<<20:][:5000], int64(i)<<20)
		}
		d.release()
		for n, gone := range order {
			f.must(f.DeleteVolume(fmt.Sprint("v", gone), true))
			f.crash()
			f.wait()
			for _, left := range order[n+1:] {
				f.expectIn(fmt.Sprint("v", left), want[left], 0)
			}
		}
		if used := f.Status().UsedBytes; used != 0 {
			t.Fatalf("%d bytes are left", used)
		}
	}
}

func TestRollbackKeepsNewerSnapshotsAndRestoresTheSize(t *testing.T) {
	f := smallPool(t)
	d := f.create("v", 1<<20)
	f.put(d, noise(1, 1<<20), 0)
	f.snapshot("v@old")
	f.must(f.ResizeVolume("v", 2<<20, false))
	f.put(d, noise(2, 2<<20), 0)
	f.snapshot("v@new")
	if err := f.Rollback("v@old"); !errors.Is(err, ErrAttached) {
		t.Fatal(err)
	}
	d.release()
	f.must(f.Rollback("v@old"))
	f.crash()
	if info, _ := f.Volume("v"); info.SizeBytes != 1<<20 {
		t.Fatalf("%+v", info)
	}
	f.expectIn("v", noise(1, 1<<20), 0)
	f.must(f.Rollback("v@new"))
	f.expectIn("v", noise(2, 2<<20), 0)
	f.expectSound()
}

func TestDiffIsExactAndSkipsWhatIsShared(t *testing.T) {
	f := smallPool(t)
	d := f.create("v", 1<<44)
	for i := range int64(2000) {
		f.put(d, noise(1, blockBytes), i<<30)
	}
	f.snapshot("v@a")
	f.put(d, noise(2, 100), 5000)
	f.put(d, noise(2, 16<<10), 2<<20-8192)
	f.must(errors.Join(d.Trim(7<<30, 1<<20), d.Zero(1<<20, 4096)))
	f.snapshot("v@b")
	f.must(f.Close())
	f.must(f.open())
	changes, next, err := f.Diff("v@a", "v@b", 0, 100)
	if want := []Span{{4096, 4096}, {2<<20 - 8192, 16 << 10}, {7 << 30, 4096}}; err != nil || next != 0 || !slices.Equal(changes, want) {
		t.Fatalf("got %v, %d, %v", changes, next, err)
	}
	if lookups := f.index.lookups; lookups > 30 {
		t.Fatalf("three changes took %d lookups", lookups)
	}
}

func TestUsageIsWhatDeletingWouldFree(t *testing.T) {
	f := smallPool(t)
	d := f.create("v", 1<<30)
	f.put(d, noise(1, 8<<20), 0)
	f.snapshot("v@a")
	f.put(d, noise(2, 1<<20), 0)
	f.snapshot("v@b")
	f.put(d, noise(3, 3<<20), 0)
	f.put(f.clone("v@b", "c", ObjectiveChanges{}), noise(4, 4096), 0)
	for name, want := range map[string]Usage{
		"v": {3 << 20, 4<<20 + 4096}, "v@a": {1 << 20, 1 << 20}, "v@b": {4096, 4096}, "c": {4096, 4096},
	} {
		if got := f.usage(name); got != want {
			t.Errorf("%s: got %+v, want %+v", name, got, want)
		}
	}
}

func TestSlowMeasurementIsLeftToTheBackground(t *testing.T) {
	f := smallPool(t)
	f.put(f.create("v", 1<<30), noise(1, 1<<20), 0)
	late, cancel := context.WithDeadline(context.Background(), time.Time{}.Add(1))
	defer cancel()
	if u, err := f.Usage(late, "v"); err != nil || !u.At.IsZero() {
		t.Fatal(u, err)
	}
	f.must(f.measureWanted(context.Background()))
	if u, err := f.Usage(late, "v"); err != nil || u.Value.FreedBytes != 1<<20 {
		t.Fatal(u, err)
	}
}

func TestFullPoolRecoversByDeletingASnapshot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := smallPool(t)
		d := f.create("v", 1<<30)
		filled := f.fillUp(d)
		f.snapshot("v@s")
		if _, err := d.WriteAt(noise(2, 1<<20), 0); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("overwriting shared blocks gave %v", err)
		}
		f.must(d.Trim(0, filled/2))
		f.must(f.DeleteSnapshot("v@s"))
		f.crash()
		f.put(f.attach("v"), noise(2, 16<<20), 0)
		f.expectSound()
	})
}

func TestScheduleKeepsItsLastSnapshotsAcrossARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := smallPool(t)
		f.create("v", 1<<20)
		f.snapshot("v@mine")
		f.must(f.SetSchedule("v", time.Hour, 2))
		pass := func(d time.Duration) {
			time.Sleep(d)
			f.must(f.runSchedules(context.Background()))
		}
		expect := func(want ...string) {
			t.Helper()
			if got := strings.ReplaceAll(strings.Join(f.snapshotNames("v"), " "), "v@auto-20000101-", ""); got != strings.Join(want, " ") {
				t.Fatalf("the snapshots are %s", got)
			}
		}
		pass(59 * time.Minute)
		expect("v@mine")
		pass(time.Minute)
		f.crash()
		held := f.attach("v@auto-20000101-010000")
		pass(time.Hour)
		pass(330 * time.Minute) // Five were missed.
		expect("v@mine", "010000", "020000", "073000")
		held.release()
		pass(30 * time.Minute)
		expect("v@mine", "073000", "080000")
		f.must(f.SetSchedule("v", 0, 0))
		pass(5 * time.Hour)
		expect("v@mine", "073000", "080000")
	})
}

func TestManySnapshotsGoWithTheirVolume(t *testing.T) {
	f := smallPool(t)
	d := f.create("v", 1<<20)
	for i := range 3 * maxAtOnce {
		f.put(d, bytes.Repeat([]byte{byte(i), 1}, 10), 0)
		f.snapshot(fmt.Sprint("v@s", i))
	}
	d.release()
	f.wait()
	f.must(f.raid.Sync())
	f.machine.CutAfter(6)
	if err := f.DeleteVolume("v", true); err == nil {
		t.Fatal("the power was not cut")
	}
	f.crash()
	if left := len(f.snapshotNames("v")); left == 0 || left == 3*maxAtOnce {
		t.Fatalf("%d snapshots are left", left)
	}
	f.must(f.DeleteVolume("v", true))
	f.wait()
	if len(f.volumes.byID) > 0 || f.Status().UsedBytes > 0 {
		t.Fatalf("%+v", f.Status())
	}
}

func TestSharingRefusalsNameTheirCause(t *testing.T) {
	f := newTieredFixture(t, nil, []int64{64, 64}, autoShape)
	f.create("v", 1<<20).release()
	f.create("w", 1<<20).release()
	f.snapshot("v@s")
	s := f.attach("v@s")
	snapshot := func(names ...string) error { _, err := f.CreateSnapshots(names); return err }
	clone := func(from, name string) error { _, err := f.Clone(from, name, ObjectiveChanges{}); return err }
	_, write := s.WriteAt([]byte{1}, 0)
	_, _, diff := f.Diff("v@s", "v", 0, 1)
	for _, test := range []refusalCase{
		{write, syscall.EPERM, `snapshot "v@s": snapshots are read-only`},
		{s.Trim(0, 1), syscall.EPERM, "read-only"},
		{snapshot("w@t", "v@s"), ErrExists, `"v@s"`},
		{snapshot("w@t", "x@t"), ErrNotFound, `"x"`},
		{snapshot("w@t", "w@t"), ErrInvalid, "twice"},
		{snapshot("w"), ErrInvalid, "VOLUME@SNAPSHOT"},
		{snapshot("w@Bad Name"), ErrInvalid, `"bad-name"`},
		{clone("v@t", "c"), ErrNotFound, "snapshot list v"},
		{clone("v@s", "w"), ErrExists, `"w"`},
		{diff, ErrInvalid, "VOLUME@SNAPSHOT"},
		{f.DeleteVolume("v", false), ErrHasSnapshots, "--recursive"},
		{f.DeleteVolume("v", true), ErrAttached, `snapshot "v@s"`},
		{f.DeleteVolume("v@s", false), ErrInvalid, "names a snapshot"},
		{f.DeleteSnapshot("v@s"), ErrAttached, "detach"},
		{f.SetSchedule("v", time.Hour, 0), ErrInvalid, "to keep"},
		{f.SetObjectives("v", ObjectiveChanges{Tiering: new(TieringSSD)}), ErrInvalid, "needs SSDs"},
		{f.SetObjectives("v", ObjectiveChanges{Tiering: new(TieringCloud)}), ErrInvalid, "cloud account"},
		{f.SetObjectives("v", ObjectiveChanges{Tiering: new(Tiering("fast"))}), ErrInvalid, `"fast"`},
		{f.SetObjectives("v", ObjectiveChanges{Layout: new(101)}), ErrInvalid, "0 to 100"},
	} {
		test.check(t)
	}
	if info, _ := f.Volume("v"); !slices.Equal(f.snapshotNames(""), []string{"v@s"}) || info.Objectives != defaultObjectives {
		t.Fatal(f.snapshotNames(""), info)
	}
}

func TestCopyInsideThePoolSharesBlocks(t *testing.T) {
	f := smallPool(t)
	a, b, data := f.create("a", 1<<30), f.create("b", 1<<30), noise(1, 8<<20)
	f.put(a, data, 0)
	f.must(b.CopyFrom(a, 512, 1<<20+512, 8<<20-1024))
	f.expectUsed(8, 8.6)
	f.expect(b, data[512:8<<20-512], 1<<20+512)
}

func TestNotesStayWithTheirVolume(t *testing.T) {
	f := smallPool(t)
	f.must(f.create("v", 1<<20).SetNote("k", []byte("one")))
	f.snapshot("v@s")
	f.must(f.RenameVolume("v", "w"))
	f.crash()
	if own, inherited := f.attach("w").Note("k"), f.attach("w@s").Note("k"); string(own) != "one" || inherited != nil {
		t.Fatalf("%q and %q", own, inherited)
	}
	refusalCase{f.SetNote("w", "long", make([]byte, maxNoteBytes)), ErrInvalid, "48 KiB"}.check(t)
	f.must(f.SetNote("w", "k", nil))
	if note, err := f.Note("w", "k"); note != nil || err != nil {
		t.Fatal(note, err)
	}
}
