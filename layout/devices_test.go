package layout

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/slabd/slabd/internal/simdev"
	"github.com/slabd/slabd/raid"
)

var fourPlusTwo = raid.Shape{Data: 4, Parity: 2}

// filled gives the pool a volume v with some data, half of it compressible.
func (f *fixture) filled(length int) (*Disk, []byte) {
	f.t.Helper()
	d, data := f.create("v", 1<<30), append(noise(1, length/2), prose(2, length/2)...)
	f.put(d, data, 0)
	f.wait()
	return d, data
}

func (f *fixture) newDevice(tier raid.Tier, mib int64) []raid.Member {
	f.devices = append(f.devices, f.machine.NewDevice(mib<<20))
	f.members = append(f.members, raid.Member{Path: fmt.Sprint("d", len(f.members)), Tier: tier, Device: f.devices[len(f.members)]})
	return f.members[len(f.members)-1:]
}

func (f *fixture) changeAndRealign(c raid.Change) {
	f.t.Helper()
	f.must(f.ChangeDevices(c))
	f.must(f.Realign(context.Background(), nil))
}

func (f *fixture) vanish(devices ...int) {
	f.t.Helper()
	for _, i := range devices {
		f.devices[i].SetFaults(simdev.Faults{Vanished: true})
	}
	f.must(f.watchDevices(context.Background()))
}

func (f *fixture) comeBack(device int) {
	f.t.Helper()
	f.devices[device].SetFaults(simdev.Faults{})
	f.must(errors.Join(f.watchDevices(context.Background()), f.Readmit(f.members[device], false)))
}

func (f *fixture) expectStatus(health raid.Health, survives int, words ...string) Status {
	f.t.Helper()
	s := f.Status()
	if s.Health != health || s.Survives != survives || slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(s.Problem+s.Advice, w) }) {
		f.t.Fatalf("want %v, surviving %d, saying %q; got %+v", health, survives, words, s)
	}
	return s
}

func TestTenLoseTwoRebuildAndLoseTwoMore(t *testing.T) {
	f := newFixture(t, 10, raid.MinDeviceBytes, fourPlusTwo)
	d, data := f.filled(64 << 20)
	f.vanish(0, 1)
	f.expectStatus(raid.HealthDegraded, 0, "d0 is missing", "being rebuilt", "device replace d1")
	f.expect(d, data, 0)
	f.wait()
	f.expectStatus(raid.HealthOK, 2, "nothing depends on d0")
	f.put(d, data[:blockBytes], 512<<20)
	f.must(d.Sync())
	f.index = newMemoryIndex(f.machine) // The catalog and the journal must have been covered too.
	f.crash(0, 1, 2, 3)
	f.expectIn("v", data, 0)
	f.expectIn("v", data[:blockBytes], 512<<20)
}

func TestRebuildCopiesLiveSlabsEndangeredFirstAndResumes(t *testing.T) {
	longAndSerial(t)
	f := newFixture(t, 10, raid.MinDeviceBytes, fourPlusTwo)
	d, data := f.filled(96 << 20)
	f.must(d.Trim(0, 24<<20))
	f.wait()
	f.vanish(0, 1)
	f.must(f.renewJournal())
	due, written := f.raid.Backlog().RebuildBytes, f.writtenBytes()
	if live := f.Status().UsedBytes; due > live*3/2*2/10*5/4 {
		t.Fatalf("%d bytes are due for %d live ones", due, live)
	}
	// Stop when no group is left without parity: the others must still be to do.
	ctx, cancel := context.WithCancel(context.Background())
	mender, left := f.mender(new(atomic.Int64)), due*3/4
	mender.Pace = func(_ context.Context, bytes int64) (func(), error) {
		if left -= bytes; left < due/8 {
			cancel()
		}
		return func() {}, ctx.Err()
	}
	if err := f.raid.Rebuild(ctx, mender, f.spareRoom); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	f.crash(0, 1)
	f.expectStatus(raid.HealthDegraded, 1)
	if rest := f.raid.Backlog().RebuildBytes; rest == 0 || rest > due/2 {
		t.Fatalf("%d of %d bytes are left after the crash", rest, due)
	}
	f.wait()
	if total := f.writtenBytes() - written; total > due+due/10+4<<20 {
		t.Fatalf("rebuilding %d bytes wrote %d", due, total)
	}
	f.expectIn("v", data[24<<20:], 24<<20)
}

func TestRebuildDoesNotCopySilentDamage(t *testing.T) {
	f := newFixture(t, 7, raid.MinDeviceBytes, fourPlusTwo)
	_, data := f.filled(16 << 20)
	f.vanish(0)
	for range 300 {
		f.devices[1].FlipBit(f.devices[1].UsedOffset())
	}
	f.wait()
	f.crash(0, 1, 2)
	f.expectIn("v", data, 0)
}

func TestSecondFailureAsARebuildEndsAndTheFirstComesBackStale(t *testing.T) {
	f := newFixture(t, 6, raid.MinDeviceBytes, raid.Shape{Data: 3, Parity: 2})
	d, _ := f.filled(16 << 20)
	f.vanish(0)
	data := noise(3, 16<<20)
	f.put(d, data[:8<<20], 0)
	f.must(errors.Join(f.renewJournal(), f.checkpoint(always)))
	f.machine.SkipSync = func() bool { // The last step of a rebuild is a sync.
		if calledFrom([]string{"(*rebuilder).switchFilled"}) {
			f.devices[1].SetFaults(simdev.Faults{FailWrites: true})
		}
		return false
	}
	f.must(f.raid.Rebuild(context.Background(), f.mender(new(atomic.Int64)), f.spareRoom))
	if f.machine.SkipSync = nil; f.raid.Backlog().RebuildBytes == 0 {
		t.Fatal("no rebuild is queued")
	}
	f.put(d, data[8<<20:], 8<<20)
	f.comeBack(0)
	f.expect(d, data, 0)
	f.wait()
	if s := f.expectStatus(raid.HealthOK, 2, "d1 is failed"); s.Devices[0].State != raid.Online || s.Devices[0].UsedBytes == 0 {
		t.Fatalf("%+v", s.Devices[0])
	}
	f.crash(1, 2, 3)
	f.expectIn("v", data, 0)
}

func TestRebuildWithNoRoomWaitsForADevice(t *testing.T) {
	f := smallPool(t)
	_, data := f.filled(32 << 20)
	f.must(f.FailDevice("d2", false))
	refusalCase{f.FailDevice("d3", false), raid.ErrRefused, "data would be lost"}.check(t)
	f.wait()
	f.crash()
	f.expectStatus(raid.HealthDegraded, 0, "device fail", "no room to rebuild", "device add")
	f.changeAndRealign(raid.Change{Add: f.newDevice(raid.SSD, 64)})
	f.expectStatus(raid.HealthOK, 1)
	f.crash(2, 4)
	f.expectIn("v", data, 0)
}

func TestAgedPoolMakesRoomToRebuild(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, 4, raid.MinDeviceBytes, raid.Shape{Data: 1, Parity: 1})
		d := f.create("v", 1<<30)
		filled := f.fillUp(d)
		for at := int64(0); at < filled; at += 512 << 10 { // Every group keeps half of its slabs.
			f.must(d.Trim(at, 256<<10))
		}
		f.wait()
		f.vanish(0)
		f.wait()
		f.expectStatus(raid.HealthOK, 1)
		f.crash(0, 1)
		f.expectIn("v", noise(1, 256<<10), 256<<10)
		f.expectSound()
	})
}

func TestPastParityOnlyLostBlocksFailAndAreListed(t *testing.T) {
	longAndSerial(t)
	f := newFixture(t, 10, raid.MinDeviceBytes, raid.Shape{Data: 3, Parity: 1})
	_, data := f.filled(48 << 20)
	f.snapshot("v@s")
	f.wait()
	for _, path := range []string{"d0", "d1"} {
		f.must(errors.Join(f.FailDevice(path, true), f.renewJournal()))
	}
	f.wait()
	f.crash()
	f.wait()
	s := f.expectStatus(raid.HealthFailed, 0, "some data is lost")
	if len(s.Lost) != 2 || s.Lost[0].Name != "v" || s.Lost[1].Name != "v@s" || s.Lost[0].Bytes > 8<<20 {
		t.Fatalf("%+v", s.Lost)
	}
	d, got := f.attach("v"), make([]byte, blockBytes)
	for at := int64(0); at < int64(len(data)); at += blockBytes {
		listed := slices.ContainsFunc(s.Lost[0].Ranges, func(c Span) bool { return c.Offset <= at && at < c.Offset+c.Length })
		if _, err := d.ReadAt(got, at); listed != (err != nil) || !listed && !bytes.Equal(got, data[at:][:blockBytes]) {
			t.Fatalf("the block at %d gives %v, and listed is %v", at, err, listed)
		}
	}
	f.must(f.Readmit(f.members[1], true)) // Stale as it is, it has what was lost.
	f.wait()
	f.expectStatus(raid.HealthOK, 1)
	f.expectIn("v@s", data, 0)
}

func TestPoolIsWholeAgainOnceLostBlocksAreOverwritten(t *testing.T) {
	longAndSerial(t)
	f := newFixture(t, 10, raid.MinDeviceBytes, raid.Shape{Data: 3, Parity: 1})
	d, data := f.filled(48 << 20)
	for _, path := range []string{"d0", "d1"} {
		f.must(errors.Join(f.FailDevice(path, true), f.renewJournal()))
	}
	f.wait()
	for _, c := range f.Status().Lost[0].Ranges {
		f.put(d, data[c.Offset:][:c.Length], c.Offset)
	}
	f.wait()
	f.expectStatus(raid.HealthOK, 1)
	f.expect(d, data, 0)
	f.expectSound()
}

func TestDeviceThatCannotBeRepairedIsFailed(t *testing.T) {
	f := smallPool(t)
	d, data := f.filled(8 << 20)
	device, offset := f.findBlock(data)
	f.devices[device].Spoil(offset)
	f.expect(d, data, 0)
	if s := f.expectStatus(raid.HealthOK, 1); len(s.Warnings) != 1 {
		t.Fatalf("%+v", s)
	}
	f.devices[device].SetFaults(simdev.Faults{FailReads: true})
	f.expect(d, data, 0)
	f.expectStatus(raid.HealthDegraded, 0, "cannot be repaired")
}

// hangingDevice answers nothing from when it is told to until the test ends.
type hangingDevice struct {
	raid.Device
	hung *atomic.Bool
	end  chan struct{}
}

func (d hangingDevice) stall(err error) error {
	if d.hung.Load() {
		<-d.end
	}
	return err
}

func (d hangingDevice) TryRead([]byte, int64) bool    { return false }
func (d hangingDevice) Read(p []byte, at int64) error { return d.stall(d.Device.Read(p, at)) }
func (d hangingDevice) Sync() error                   { return d.stall(d.Device.Sync()) }

// A write that hangs never arrives.
func (d hangingDevice) Write(p []byte, at int64) error {
	if d.hung.Load() {
		return d.stall(syscall.EIO)
	}
	return d.Device.Write(p, at)
}

func TestHungDeviceIsBypassedAndThenFailed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := smallPool(t)
		_, data := f.filled(8 << 20)
		device, _ := f.findBlock(data)
		hung := hangingDevice{f.devices[device], new(atomic.Bool), make(chan struct{})}
		defer close(hung.end)
		f.members[device].Device = hung
		var released []raid.Device
		f.options.Release = func(d raid.Device) { released = append(released, d) }
		f.crash()
		hung.hung.Store(true)

		d, start := f.attach("v"), time.Now() // on the test's own clock
		f.expect(d, data, 0)
		if took := time.Since(start); took != time.Second {
			t.Fatalf("reading took %v", took)
		}
		f.put(d, noise(5, 4<<20), 0)
		f.must(errors.Join(d.Sync(), f.watchDevices(context.Background())))
		if took := time.Since(start); took != raid.DefaultDeadline || released != nil {
			t.Fatalf("flushing took %v, and released %v", took, released)
		}
		f.expectStatus(raid.HealthDegraded, 0, "no answer within 15s")
	})
}

func TestTwoHungDevicesOfThreeAreFailedInTheEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, 3, raid.MinDeviceBytes, raid.Shape{Data: 1, Parity: 2})
		hung, end := new(atomic.Bool), make(chan struct{})
		defer close(end)
		for i := range 2 {
			f.members[i].Device = hangingDevice{f.devices[i], hung, end}
		}
		f.crash()
		d, start := f.create("v", 1<<20), time.Now()
		hung.Store(true)
		f.put(d, noise(1, blockBytes), 0)
		if f.must(d.Sync()); time.Since(start) > 4*raid.DefaultDeadline {
			t.Fatalf("flushing took %v", time.Since(start))
		}
		f.expectStatus(raid.HealthDegraded, 0, "no answer")
	})
}

func TestScrubRepairsDataParityLabelsAndCatalog(t *testing.T) {
	f := smallPool(t)
	_, data := f.filled(16 << 20)
	sound := f.devices[1].Clone()
	f.devices[1].FlipBit(100)
	for range 500 {
		f.devices[1].FlipBit(f.devices[1].UsedOffset())
	}
	result, err := f.Scrub(context.Background(), nil)
	counts := f.Status().Devices[1]
	if err != nil || result.RepairedBytes < 200*blockBytes || result.LostBytes != 0 || result.CheckedBytes < 12<<20 ||
		counts.Repairs*blockBytes != result.RepairedBytes || counts.ChecksumErrors != counts.Repairs {
		t.Fatalf("%+v, %v, %+v", result, err, counts)
	}
	if again, err := f.Scrub(context.Background(), nil); err != nil || again.RepairedBytes != 0 {
		t.Fatalf("%+v, %v", again, err)
	}
	want, got := make([]byte, blockBytes), make([]byte, blockBytes)
	f.must(errors.Join(sound.Read(want, 0), f.devices[1].Read(got, 0)))
	if !bytes.Equal(want, got) {
		t.Fatal("the label is still damaged")
	}
	f.index = newMemoryIndex(f.machine)
	f.crash(0) // Only repaired parity can stand in for it.
	f.expectIn("v", data, 0)
	if kept := f.Status().Devices[1].Repairs; kept != counts.Repairs {
		t.Fatalf("%d repairs are remembered", kept)
	}
}

func TestScrubListsWhatIsLost(t *testing.T) {
	f := newFixture(t, 1, raid.MinDeviceBytes, autoShape)
	d, data := f.filled(1 << 20)
	for _, block := range []int{3, 5} {
		_, offset := f.findBlock(data[block*blockBytes:])
		f.devices[0].FlipBit(offset)
	}
	f.must(d.Trim(5*blockBytes, blockBytes)) // Nobody misses this one.
	result, err := f.Scrub(context.Background(), nil)
	s := f.expectStatus(raid.HealthFailed, 0)
	if err != nil || result.LostBytes != blockBytes || len(s.Lost) != 1 || !slices.Equal(s.Lost[0].Ranges, []Span{{3 * blockBytes, blockBytes}}) {
		t.Fatalf("%+v, %v, %+v", result, err, s.Lost)
	}
	f.put(d, data[3*blockBytes:][:blockBytes], 3*blockBytes)
	f.wait()
	f.expectStatus(raid.HealthOK, 0)
}

func TestScrubRunsMonthlyAndResumes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := smallPool(t)
		f.filled(64 << 20)
		time.Sleep(29 * 24 * time.Hour)
		f.must(errors.Join(f.scrubWhenDue(context.Background()), f.SetRebuildRate(1<<20)))
		if s := f.raid.Scrub(); !s.Started.IsZero() {
			t.Fatalf("%+v", s)
		}
		time.Sleep(24 * time.Hour)
		ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
		defer cancel()
		if err := f.scrubWhenDue(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatal(err)
		}
		f.crash()
		before, start := f.raid.Scrub(), time.Now()
		f.must(f.scrubWhenDue(context.Background()))
		after, took := f.raid.Scrub(), time.Since(start).Seconds()
		if left := float64(after.CheckedBytes-before.CheckedBytes) / (1 << 20); before.CheckedBytes < 18<<20 || after.Running || took < left-2 || took > left+2 {
			t.Fatalf("from %+v to %+v in %v s", before, after, took)
		}
	})
}

func TestOneDiskBecomesFourPlusTwo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, 1, raid.MinDeviceBytes, autoShape)
		d := f.create("v", 1<<30)
		filled := f.fillUp(d)
		refusalCase{f.ChangeDevices(raid.Change{Shape: &fourPlusTwo}), raid.ErrRefused, "needs 6 devices"}.check(t)
		for range 5 {
			f.must(f.ChangeDevices(raid.Change{Add: f.newDevice(raid.SSD, 128)}))
		}
		f.changeAndRealign(raid.Change{Shape: &fourPlusTwo})
		if s := f.expectStatus(raid.HealthOK, 2); s.CapacityBytes < 3*filled || s.JournalBytes <= 4<<20 {
			t.Fatalf("%+v", s)
		}
		f.put(d, noise(2, 8<<20), 512<<20)
		f.must(d.Sync())
		f.index = newMemoryIndex(f.machine)
		f.crash(0, 3)
		f.expectIn("v", noise(1, 256<<10), filled-256<<10)
		f.expectIn("v", noise(2, 8<<20), 512<<20)
		f.expectSound()
	})
}

// openCopy tries what a power cut now would leave of the pool, without its first devices.
func (f *fixture) openCopy(lost int) error {
	var members []raid.Member
	for i, d := range f.devices[lost:] {
		members = append(members, raid.Member{Path: f.members[lost+i].Path, Device: d.Durable()})
	}
	_, err := raid.Open(members, raid.OpenOptions{Log: f.options.Log})
	return err
}

func TestPromisedSurvivalHoldsAfterAPowerCutAtAnyInstant(t *testing.T) {
	for _, tier := range []raid.Tier{raid.SSD, raid.HDD} { // Beside HDDs, the lone SSD is emptied.
		f := newFixture(t, 1, raid.MinDeviceBytes, autoShape)
		f.filled(2 << 20)
		for range 6 {
			f.must(f.ChangeDevices(raid.Change{Add: f.newDevice(tier, 64)}))
		}
		for _, shape := range []raid.Shape{{Data: 2, Parity: 1}, fourPlusTwo} {
			f.machine.SkipSync = func() bool {
				if f.raid.Status().SurvivesAny == shape.Parity {
					f.must(f.openCopy(shape.Parity))
				}
				return false
			}
			f.changeAndRealign(raid.Change{Shape: &shape})
			f.machine.SkipSync = nil
			f.expectStatus(raid.HealthOK, shape.Parity)
			f.must(f.openCopy(shape.Parity))
		}
	}
}

// beforeMending runs act once, between the start of a rebuild of a group and its first read.
func (f *fixture) beforeMending(act func()) {
	f.machine.BeforeIO = func() {
		if calledFrom([]string{"(*Pool).mendRun"}) {
			f.machine.BeforeIO = nil
			act()
		}
	}
}

func TestRebuildKeepsTheOldSliceOfAGroupThatIsLostMidway(t *testing.T) {
	for second := 1; second <= 4; second++ { // One of them is in the first group to be rebuilt.
		f := newFixture(t, 5, raid.MinDeviceBytes, raid.Shape{Data: 3, Parity: 1})
		_, data := f.filled(4 << 20)
		f.must(errors.Join(f.FailDevice("d0", false), f.renewJournal(), f.rebase(context.Background())))
		f.beforeMending(func() { f.must(f.FailDevice(f.members[second].Path, true)) })
		f.must(errors.Join(f.realign(context.Background()), f.watchDevices(context.Background()), f.Readmit(f.members[0], true)))
		f.wait()
		f.expectIn("v", data, 0)
	}
}

func TestJournalIsRenewedInTheMiddleOfARebuild(t *testing.T) {
	f := newFixture(t, 7, raid.MinDeviceBytes, raid.Shape{Data: 1, Parity: 2})
	f.filled(24 << 20)
	f.vanish(6)
	old, left := f.journal.mirror, int64(0)
	f.beforeMending(func() {
		for i := 0; !f.journal.mirror.Outdated(); i++ {
			f.must(f.FailDevice(f.members[i].Path, false))
		}
		old = f.journal.mirror
	})
	f.machine.SkipSync = func() bool {
		if f.journal.mirror == old {
			left = f.raid.Backlog().RebuildBytes
		}
		return false
	}
	if f.wait(); left == 0 || f.journal.mirror == old {
		t.Fatalf("the journal lacked a copy until %d bytes were left to rebuild", left)
	}
}

func TestHungDeviceIsNotTakenInAndHoldsUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := smallPool(t)
		hung := hangingDevice{f.devices[0], new(atomic.Bool), make(chan struct{})}
		defer close(hung.end)
		hung.hung.Store(true)
		f.members[0].Device = hung
		f.crash()
		f.expectStatus(raid.HealthDegraded, 0, "no answer within 15s")
		for _, err := range []error{f.Readmit(f.members[0], true), f.ChangeDevices(raid.Change{Add: f.members[:1]})} {
			if err == nil || !strings.Contains(err.Error(), "no answer within 15s") {
				t.Fatal(err)
			}
		}
		f.changeAndRealign(raid.Change{Remove: "d0", Add: f.newDevice(raid.SSD, 64)})
		f.expectStatus(raid.HealthOK, 1)
	})
}

func TestAddedDeviceGetsItsShare(t *testing.T) {
	longAndSerial(t)
	f := newFixture(t, 3, raid.MinDeviceBytes, autoShape)
	d, data := f.filled(96 << 20)
	before := f.Status().CapacityBytes
	f.changeAndRealign(raid.Change{Add: f.newDevice(raid.SSD, 96)})
	s := f.Status()
	if added, old := s.Devices[3].UsedBytes, s.Devices[0].UsedBytes; added < old*5/4 || s.CapacityBytes < before*7/5 {
		t.Fatalf("%+v", s)
	}
	f.expect(d, data, 0)
}

func TestRemoveAndReplace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, 4, raid.MinDeviceBytes, raid.Shape{Data: 2, Parity: 1})
		var released []raid.Device
		f.options.Release = func(d raid.Device) { released = append(released, d) }
		f.crash()
		d, data := f.filled(32 << 20)
		f.put(d, noise(7, 90<<20), 512<<20)
		refusalCase{f.ChangeDevices(raid.Change{Remove: "d1"}), syscall.ENOSPC, "add a device"}.check(t)
		refusalCase{f.ChangeDevices(raid.Change{Remove: "nowhere"}), raid.ErrStranger, "device list"}.check(t)
		f.must(d.Trim(512<<20, 90<<20))
		f.must(f.ChangeDevices(raid.Change{Remove: "d1"}))
		f.crash()
		if s := f.expectStatus(raid.HealthOK, 1); s.Devices[1].State != raid.Removing {
			t.Fatalf("%+v", s)
		}
		f.must(f.Realign(context.Background(), nil))
		if labelled, err := raid.HasLabel(f.devices[1]); len(f.Status().Devices) != 3 || len(released) != 1 || labelled || err != nil {
			t.Fatalf("%+v, %v", f.Status(), released)
		}
		refusalCase{f.ChangeDevices(raid.Change{Remove: "d2"}), raid.ErrRefused, "needs 3"}.check(t)

		f.changeAndRealign(raid.Change{Remove: "d2", Add: f.newDevice(raid.HDD, 64)})
		f.vanish(0)
		f.changeAndRealign(raid.Change{Remove: "d0", Add: f.newDevice(raid.SSD, 64)})
		if s := f.expectStatus(raid.HealthOK, 1); len(s.Devices) != 3 || len(s.Tiers) != 1 || s.Problem != "" {
			t.Fatalf("%+v", s)
		}
		f.crash(0, 1, 2, 3)
		f.expectIn("v", data, 0)
	})
}

func TestTierComesAndGoes(t *testing.T) {
	f := newTieredFixture(t, nil, []int64{64, 64, 64}, autoShape)
	d := f.create("v", 1<<30)
	for i, onFlash := range []bool{false, true} { // A lone SSD holds no data.
		f.changeAndRealign(raid.Change{Add: f.newDevice(raid.SSD, 64)})
		f.put(d, noise(uint64(i), 4<<20), int64(i)<<22)
		if f.wait(); (f.footprint("v").SSDBytes > 0) != onFlash {
			t.Fatalf("with %d SSDs: %+v", i+1, f.footprint("v"))
		}
	}
	f.changeAndRealign(raid.Change{Remove: "d3"})
	f.changeAndRealign(raid.Change{Remove: "d4"})
	f.crash(3, 4, 0)
	f.expectIn("v", append(noise(0, 4<<20), noise(1, 4<<20)...), 0)
}
