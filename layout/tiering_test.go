package layout

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/slabd/slabd/raid"
)

const day = 24 * time.Hour

func (f *fixture) addCloud() *fakeCloud {
	f.fake = newFakeCloud(f.machine)
	f.UseCloud(f.fake)
	return f.fake
}

// expectOn wants all of a volume's blocks on one tier.
func (f *fixture) expectOn(name string, tier Tier) {
	f.t.Helper()
	fp := f.footprint(name)
	for t, bytes := range map[Tier]int64{SSD: fp.SSDBytes, HDD: fp.HDDBytes, CloudTier: fp.CloudBytes} {
		if (bytes > 0) != (t == tier) {
			f.t.Fatalf("%s is not all on %s: %+v", name, tier, fp)
		}
	}
}

func (f *fixture) moveTo(name string, tier Tier) {
	f.t.Helper()
	f.must(f.MoveVolume(context.Background(), name, tier, nil))
	f.expectOn(name, tier)
}

// readScattered reads blocks of data in an order that is no stream.
func (f *fixture) readScattered(d *Disk, data []byte, random *rand.Rand, n int) {
	f.t.Helper()
	for range n {
		at := random.IntN(len(data)/blockBytes) * blockBytes
		f.expect(d, data[at:][:blockBytes], int64(at))
	}
}

func policy(t Tiering) ObjectiveChanges { return ObjectiveChanges{Tiering: &t} }

func inBubble(t *testing.T, test func(*testing.T)) {
	t.Parallel()
	synctest.Test(t, test)
}

func TestEachPolicyKeepsDataWhereItSays(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		f := smallPool(t)
		if _, err := f.CreateVolume(VolumeSpec{"v", 1 << 20, 0, policy(TieringCloud)}); !errors.Is(err, ErrInvalid) {
			t.Fatalf("tiering cloud with no account gave %v", err)
		}
		f.addCloud()
		data := noise(1, 2<<20)
		for _, tiering := range policies {
			f.put(f.createWith(string(tiering), 1<<30, policy(tiering)), data, 0)
		}
		f.snapshot("snapshot-only@old")
		f.put(f.attach("snapshot-only"), noise(2, 1<<20), 0)
		for _, step := range []struct {
			pause   time.Duration
			inCloud []string
		}{{0, []string{"cloud"}}, {30 * day, []string{"cloud"}}, {2 * day, []string{"cloud", "auto"}}} {
			time.Sleep(step.pause)
			f.wait()
			for _, tiering := range policies {
				f.expectOn(string(tiering), map[bool]Tier{false: SSD, true: CloudTier}[slices.Contains(step.inCloud, string(tiering))])
			}
			if old := f.footprint("snapshot-only@old"); old.CloudBytes != min(int64(step.pause), 1<<20) {
				t.Fatalf("after %v the snapshot has %+v", step.pause, old)
			}
		}
		f.crash()
		f.must(f.Rollback("snapshot-only@old"))
		f.must(f.SetObjectives("auto", policy(TieringLocal)))
		f.wait()
		for _, name := range []string{"auto", "snapshot-only"} {
			f.expectOn(name, SSD)
			f.expect(f.attach(name), data, 0)
		}
		f.expectSound()
	})
}

func TestOnlyRandomReadsKeepDataWarm(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		f := smallPool(t)
		f.addCloud()
		data := noise(1, 8<<20)
		read, scanned := f.create("read", 8<<20), f.create("scanned", 8<<20)
		f.put(read, data, 0)
		f.wait()
		f.put(scanned, data, 0)
		f.wait()
		time.Sleep(20 * day)
		f.readScattered(read, data, rand.New(rand.NewPCG(1, 1)), 200)
		for at := 0; at < len(data); at += 16 << 10 {
			f.expect(scanned, data[at:][:16<<10], int64(at))
		}
		_, err := f.Scrub(context.Background(), nil)
		f.must(err)
		f.crash()
		time.Sleep(20 * day)
		f.wait()
		f.expectOn("read", SSD)
		// The first reads of a scan cannot be told from random ones.
		if fp := f.footprint("scanned"); fp.SSDBytes > f.sizes().slabBytes() {
			t.Fatalf("%+v", fp)
		}
	})
}

func TestSharedDataLivesWhereItsMostDemandingUserNeedsIt(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		f := smallPool(t)
		f.addCloud()
		f.put(f.createWith("base", 1<<30, policy(TieringCloud)), noise(1, 4<<20), 0)
		f.snapshot("base@s")
		f.wait()
		_, err := f.Clone("base@s", "near", policy(TieringLocal))
		f.must(err)
		f.wait()
		f.expectOn("base", SSD)
		f.must(f.SetObjectives("base", ObjectiveChanges{Layout: new(1)}))
		f.must(f.MoveVolume(context.Background(), "base", CloudTier, nil))
		f.wait()
		f.expectOn("near", SSD)
		f.must(f.DeleteVolume("near", false))
		time.Sleep(2 * day)
		f.wait()
		f.expectOn("base", CloudTier)
	})
}

func TestAMovedVolumeStaysForItsCoolingTime(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		f := newTieredFixture(t, []int64{64, 64}, []int64{64, 64, 64}, autoShape)
		f.addCloud()
		data := noise(1, 4<<20)
		f.put(f.createWith("v", 1<<30, ObjectiveChanges{Tiering: new(TieringSSD), Cooling: new(day)}), data, 0)
		f.snapshot("v@s")
		for _, tier := range []Tier{HDD, CloudTier, SSD, CloudTier, HDD} {
			f.moveTo("v", tier)
			f.crash()
			f.wait()
			f.expectOn("v@s", tier)
			f.expect(f.attach("v"), data, 0)
		}
		time.Sleep(day)
		f.wait()
		f.expectOn("v", SSD)
		if n := len(f.fake.objects); n > 0 {
			t.Errorf("%d objects are left", n)
		}
	})
}

func TestAPoolHoldsMoreThanItsDevices(t *testing.T) {
	longAndSerial(t)
	f := newFixture(t, 1, raid.MinDeviceBytes, autoShape)
	cloud, d := f.addCloud(), f.create("v", 1<<30)
	const piece, pieces = 8 << 20, 16
	for i := range pieces {
		f.put(d, noise(uint64(i), piece), int64(i)*piece)
	}
	if cloud.puts > pieces*piece/(objectBlocks*blockBytes)*2 {
		t.Errorf("it took %d objects", cloud.puts)
	}
	cloud.down = true
	var err error
	for at := int64(pieces * piece); err == nil; at += piece {
		_, err = d.WriteAt(noise(99, piece), at)
	}
	if _, readErr := d.ReadAt(make([]byte, blockBytes), 0); !errors.Is(err, syscall.ENOSPC) || !errors.Is(readErr, errOutage) {
		t.Fatalf("in an outage, a write gave %v, and a read %v", err, readErr)
	}
	cloud.down = false
	f.put(d, noise(99, piece), 1<<29)
	for i := range pieces {
		f.expect(d, noise(uint64(i), piece), int64(i)*piece)
	}
}

func TestColdDataIsDownloadedOnlyWhenItIsNeeded(t *testing.T) {
	f := smallPool(t)
	cloud, data := f.addCloud(), noise(1, 16<<20)
	d := f.createWith("v", 16<<20, ObjectiveChanges{Dedup: new(true)})
	f.put(d, data, 0)
	f.moveTo("v", CloudTier)
	f.put(d, data[:1<<20], 0)
	if cloud.gets+cloud.fetches > 0 || cloud.puts != 4 {
		t.Fatalf("%d PUTs, and an overwrite cost %d GETs", cloud.puts, cloud.gets+cloud.fetches)
	}
	for range 3 {
		f.expect(d, data[9<<20:][:blockBytes], 9<<20)
	}
	if cloud.gets != 1 || cloud.ahead > 0 || f.Reads().Cache != 2 {
		t.Fatalf("three reads of a block cost %d GETs and %d blocks ahead: %+v", cloud.gets, cloud.ahead, f.Reads())
	}
	for at := 2 << 20; at < 6<<20; at += 128 << 10 {
		f.expect(d, data[at:][:128<<10], int64(at))
	}
	if want := (16<<20 - 2<<20 - 3*128<<10) / blockBytes; cloud.ahead != want {
		t.Fatalf("%d blocks were read ahead, not %d", cloud.ahead, want)
	}
}

func TestSparseObjectsAreRepackedAndDeadOnesDeletedInTime(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		f := smallPool(t)
		cloud, data := f.addCloud(), noise(1, 16<<20)
		d := f.createWith("v", 16<<20, policy(TieringCloud))
		f.put(d, data, 0)
		cloud.terms = Terms{Retention: day}
		f.wait()
		for at := 0; at < len(data); at += 8 * blockBytes {
			f.must(d.Trim(int64(at), 7*blockBytes))
			clear(data[at:][:7*blockBytes])
		}
		for _, step := range []struct {
			repackBelow int
			pause       time.Duration
			objects     int
		}{{0, 0, 4}, {20, 0, 5}, {20, day - time.Minute, 5}, {20, time.Minute, 1}} {
			cloud.terms.RepackBelow = step.repackBelow
			time.Sleep(step.pause)
			f.wait()
			if len(cloud.objects) != step.objects {
				t.Fatalf("%+v: there are %d", step, len(cloud.objects))
			}
			f.crash()
		}
		if stored, garbage, _ := f.AccountBytes(1); stored != 2<<20 || garbage != 0 || f.Status().CloudBytes != stored {
			t.Errorf("%d bytes are stored, and %d of them garbage", stored, garbage)
		}
		f.expect(f.attach("v"), data, 0)
	})
}

func TestALostObjectIsAnErrorUntilItIsBack(t *testing.T) {
	f := smallPool(t)
	cloud, data, d := f.addCloud(), noise(1, 8<<20), f.create("v", 8<<20)
	f.put(d, data, 0)
	f.moveTo("v", CloudTier)
	first := cloud.objects[1]
	delete(cloud.objects, 1)
	cloud.objects[2].blocks[5][0] ^= 1
	for _, at := range []int64{0, 4<<20 + 5*blockBytes} {
		if _, err := d.ReadAt(make([]byte, blockBytes), at); !errors.Is(err, ErrObjectLost) {
			t.Fatalf("reading at %d gave %v", at, err)
		}
	}
	result, err := f.ScrubCloud(context.Background(), nil)
	if status := f.Status(); err != nil || result.LostObjects != 2 || status.Health != raid.HealthFailed || status.Lost[0].Bytes != 8<<20 {
		t.Fatalf("%+v, %v, %+v", result, err, status)
	}
	cloud.objects[1] = first
	cloud.objects[2].blocks[5][0] ^= 1
	f.wait()
	f.wait()
	if status := f.Status(); status.Health != raid.HealthOK {
		t.Fatalf("%+v", status)
	}
	f.expect(d, data, 0)
}

func TestSlabsGoDownWhenColdAndComeUpWhenHot(t *testing.T) {
	longAndSerial(t)
	inBubble(t, func(t *testing.T) {
		f := newTieredFixture(t, []int64{64, 64}, []int64{128, 128, 128}, autoShape)
		data, random := noise(1, 4<<20), rand.New(rand.NewPCG(1, 1))
		old, busy := f.create("old", 4<<20), f.create("busy", 4<<20)
		for _, d := range []*Disk{busy, old} {
			f.put(d, data, 0)
			f.wait()
			time.Sleep(time.Hour)
		}
		fill := f.create("fill", 1<<30)
		for i := range 14 {
			f.readScattered(busy, data, random, 50)
			f.put(fill, noise(uint64(i), 4<<20), int64(i)<<22)
			f.wait()
			time.Sleep(time.Minute)
		}
		f.expectOn("old", HDD)
		f.expectOn("busy", SSD)
		if above := f.ssdAbove(ssdHighPercent); above > 0 {
			t.Fatalf("the SSDs are %d bytes over their mark", above)
		}
		f.readScattered(old, data, random, 5000)
		f.wait()
		f.expectOn("old", SSD)

		f.put(f.create("stream", 1<<30), noise(2, 64<<20), 0)
		f.must(f.drain())
		if fp := f.footprint("stream"); fp.HDDBytes < 32<<20 {
			t.Fatalf("a long stream went to %+v", fp)
		}
	})
}

func TestALoneSSDIsAReadCache(t *testing.T) {
	f := newTieredFixture(t, []int64{64}, []int64{64, 64, 64}, autoShape)
	data, d, random := noise(1, 4<<20), f.create("v", 4<<20), rand.New(rand.NewPCG(1, 1))
	f.put(d, data, 0)
	f.wait()
	f.expectOn("v", HDD)
	f.readScattered(d, data, random, 5000)
	before := f.Reads()
	f.readScattered(d, data, random, 1000)
	if hits := f.Reads().Cache - before.Cache; hits < 950 {
		t.Fatalf("%d of 1,000 reads came from the cache", hits)
	}
	for range 2000 {
		f.devices[0].FlipBit(f.devices[0].UsedOffset())
	}
	f.readScattered(d, data, random, 1000)
	f.must(f.FailDevice("d0", false))
	f.readScattered(d, data, random, 1000)
}

func TestEitherRecallThresholdCanBeSet(t *testing.T) {
	for recall, want := range map[Recall]Tier{
		{Reads: 1000, CachedPercent: 100}: CloudTier, {Reads: 50, CachedPercent: 100}: SSD, {Reads: 1000, CachedPercent: 10}: SSD,
	} {
		synctest.Test(t, func(t *testing.T) {
			f := newFixture(t, 1, raid.MinDeviceBytes, autoShape)
			f.addCloud()
			f.options.Recall = recall
			data := noise(1, 2<<20)
			f.put(f.create("v", 2<<20), data, 0)
			f.wait()
			time.Sleep(32 * day)
			f.wait()
			f.crash()
			f.expectOn("v", CloudTier)
			f.readScattered(f.attach("v"), data, rand.New(rand.NewPCG(1, 1)), 200)
			f.wait()
			f.expectOn("v", want)
		})
	}
}
