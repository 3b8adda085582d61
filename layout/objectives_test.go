package layout

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/raid"
)

var (
	dedupOn        = ObjectiveChanges{Dedup: new(true)}
	compressionOff = ObjectiveChanges{Compression: new(false)}
	compressionOn  = ObjectiveChanges{Compression: new(true)}
)

// prose is blocks that all differ, and compress to about a quarter.
func prose(seed uint64, length int) []byte {
	b := noise(seed, length)
	for at := 0; at < length; at += blockBytes {
		clear(b[at+1000 : at+blockBytes])
	}
	return b
}

// expectUsed checks the bytes in slabs, once all that can be reclaimed has been.
func (f *fixture) expectUsed(lowMiB, highMiB float64) {
	f.t.Helper()
	f.must(f.Reclaim(context.Background(), nil))
	var used float64
	for _, tier := range f.Status().Tiers {
		used += float64(tier.UsedBytes) / (1 << 20)
	}
	if used < lowMiB || used > highMiB {
		f.t.Fatalf("%.2f MiB are used, not %v to %v", used, lowMiB, highMiB)
	}
}

func (f *fixture) footprint(name string) Footprint {
	f.t.Helper()
	m, err := f.Footprint(context.Background(), name)
	f.must(err)
	return m.Value
}

func roomyPool(t testing.TB) *fixture { return newFixture(t, 3, 512<<20, autoShape) }

func hddPool(t testing.TB) *fixture {
	return newTieredFixture(t, nil, []int64{512, 512, 512}, autoShape)
}

func TestCompressionFollowsTheMostDemandingUser(t *testing.T) {
	f := roomyPool(t)
	data := prose(1, 16<<20)
	d := f.create("v", 1<<30)
	f.put(d, data, 0)
	f.snapshot("v@s")
	f.must(d.Trim(0, 8<<20)) // The snapshot's own data follows its volume too.
	f.expectUsed(4, 4.3)

	f.must(f.SetObjectives("v", compressionOff))
	f.crash()
	f.expectUsed(16, 16.3)
	if info, _ := f.Volume("v"); !info.Settled {
		t.Fatalf("%+v", info)
	}
	f.clone("v@s", "c", compressionOn).release()
	f.expectUsed(16, 16.3)
	f.must(f.SetObjectives("v", compressionOn))
	f.expectUsed(4, 4.3)
	f.must(f.SetObjectives("c", compressionOff))
	f.expectUsed(16, 16.3)
	f.expectIn("c", data, 0)
	f.must(f.DeleteVolume("c", false))
	f.expectUsed(4, 4.3)
	f.expectIn("v@s", data, 0)
	f.expectSound()
}

func TestDedupIsAmongTheVolumesThatAskForIt(t *testing.T) {
	f := roomyPool(t)
	data := noise(1, 8<<20)
	a := f.createWith("a", 1<<30, dedupOn)
	f.put(a, slices.Concat(data, data, bytes.Repeat(data[:blockBytes], 512)), 0)
	f.expectUsed(8, 8.2)
	f.put(f.createWith("b", 1<<30, dedupOn), data, blockBytes)
	f.put(f.create("c", 1<<30), data, 0)
	f.expectUsed(16, 16.3)
	if a, b := f.usage("a"), f.usage("b"); a.FreedBytes != 0 || b.FreedBytes != 0 {
		t.Fatal(a, b)
	}

	// The index is lost with the process, and found again.
	f.crash()
	f.must(f.SetObjectives("c", dedupOn))
	f.expectUsed(8, 8.2)
	f.expectIn("c", data, 0)
	f.must(errors.Join(f.DeleteVolume("b", false), f.DeleteVolume("c", false)))
	f.wait()
	if a := f.usage("a"); a.FreedBytes != 8<<20 {
		t.Fatal(a)
	}
	f.expectSound()
}

// collidingBlocks have one checksum. XXH3 multiplies the halves of each word,
// after mixing in its public secret. Where that makes a low half zero, the high
// half is only added, so a change in one such word cancels out in another.
func collidingBlocks(t *testing.T) (a, b []byte) {
	a = noise(1, blockBytes)
	binary.LittleEndian.PutUint64(a, 0x396cfeb8|1<<32)
	binary.LittleEndian.PutUint64(a[64:], 0x2c81017c|2<<32)
	b = slices.Clone(a)
	b[4], b[68] = a[68], a[4]
	if bytes.Equal(a, b) || slab.Checksum(a) != slab.Checksum(b) {
		t.Fatal("the blocks do not collide")
	}
	return a, b
}

func TestFingerprintCollisionLosesNothing(t *testing.T) {
	a, b := collidingBlocks(t)
	for name, between := range map[string]func(*fixture){
		"staged":    func(*fixture) {},
		"in a slab": (*fixture).wait,
		"found in the background": func(f *fixture) {
			f.must(f.SetObjectives("v", ObjectiveChanges{Dedup: new(false)}))
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := smallPool(t)
			d := f.createWith("v", 1<<20, dedupOn)
			f.put(d, a, 0)
			between(f)
			f.put(d, slices.Concat(b, a, b), blockBytes)
			f.must(f.SetObjectives("v", dedupOn))
			f.wait()
			f.crash()
			f.wait()
			f.expectIn("v", slices.Concat(a, b, a, b), 0)
			f.expectSound()
		})
	}
}

// scatter overwrites some blocks of data, and of a disk, in random order.
func (f *fixture) scatter(d *Disk, data []byte, blocks int) {
	f.t.Helper()
	for n, i := range rand.New(rand.NewPCG(1, 1)).Perm(len(data) / blockBytes)[:blocks] {
		block := data[i*blockBytes:][:blockBytes]
		copy(block, noise(uint64(1000+i), blockBytes))
		f.put(d, block, int64(i)*blockBytes)
		if n%64 == 0 {
			f.must(f.drain())
		}
	}
}

func TestRangesAreRaisedToTheirFloor(t *testing.T) {
	f := hddPool(t)
	d, data := f.create("v", 16<<20), noise(1, 16<<20)
	f.put(d, data, 0)
	f.wait()
	if fresh := f.footprint("v"); fresh.LowestLayoutScore != 100 || fresh.HDDBytes != 16<<20 {
		t.Fatalf("%+v", fresh)
	}
	f.scatter(d, data, 1000)
	f.wait()
	if aged := f.footprint("v"); aged.LayoutScore > 40 {
		t.Fatalf("%+v", aged)
	}
	for _, floor := range []int{50, 80, 100} {
		f.must(f.SetObjectives("v", ObjectiveChanges{Layout: &floor}))
		f.wait()
		f.scatter(d, data, 300)
		f.wait()
		before := f.writtenBytes()
		f.must(f.keepUpVolume(context.Background(), d.volume))
		if raised := f.footprint("v"); raised.LowestLayoutScore < floor || f.writtenBytes() != before {
			t.Fatalf("at floor %d: %+v", floor, raised)
		}
	}
	f.expect(d, data, 0)
	f.expectSound()
}

func TestRaisingKeepsWhatSharingTheFloorAllows(t *testing.T) {
	for floor, wantOwnMiB := range map[int][2]float64{80: {0, 2}, 100: {8, 16}} {
		f := hddPool(t)
		d, data := f.createWith("v", 16<<20, ObjectiveChanges{Layout: &floor}), noise(1, 16<<20)
		f.put(d, data, 0)
		f.snapshot("v@s")
		f.wait()
		f.scatter(d, data, 300)
		f.wait()
		own := float64(f.usage("v").ExclusiveBytes) / (1 << 20)
		if f.footprint("v").LowestLayoutScore < floor || own < wantOwnMiB[0] || own > wantOwnMiB[1] {
			t.Fatalf("at floor %d the volume has %.1f MiB of its own: %+v", floor, own, f.footprint("v"))
		}
		f.expect(d, data, 0)
		f.expectIn("v@s", noise(1, 16<<20), 0)
	}
}

func TestDedupHoldsBackForTheFloor(t *testing.T) {
	f := hddPool(t)
	data := noise(1, 16<<20)
	f.put(f.createWith("base", 16<<20, dedupOn), data, 0)
	f.wait()
	var shuffled []byte
	for _, i := range rand.New(rand.NewPCG(1, 1)).Perm(len(data) / blockBytes) {
		shuffled = append(shuffled, data[i*blockBytes:][:blockBytes]...)
	}
	for _, test := range []struct {
		name     string
		floor    int
		data     []byte
		leastOwn int64
		mostOwn  int64
	}{{"copy", 80, data, 0, 0}, {"loose", 0, shuffled, 0, 0}, {"tight", 80, shuffled, 12 << 20, 16 << 20}} {
		d := f.createWith(test.name, 16<<20, ObjectiveChanges{Dedup: new(true), Layout: &test.floor})
		f.put(d, test.data, 0)
		f.must(f.drain()) // No upkeep has run: the writes held back by themselves.
		own, score := f.usage(test.name).ExclusiveBytes, f.footprint(test.name).LayoutScore
		if own < test.leastOwn || own > test.mostOwn || score < test.floor*8/10 {
			t.Fatalf("%s has %d bytes of its own, and scores %d", test.name, own, score)
		}
		f.wait()
		if lowest := f.footprint(test.name).LowestLayoutScore; lowest < test.floor {
			t.Fatalf("%s has a range that scores %d", test.name, lowest)
		}
		f.expect(d, test.data, 0)
	}
}

func TestTieringSSDBringsSpilledDataUp(t *testing.T) {
	longAndSerial(t)
	f := newTieredFixture(t, []int64{64, 64}, []int64{64, 64, 64}, autoShape)
	hog := f.createWith("hog", 1<<30, policy(TieringSSD))
	f.put(hog, noise(1, 64<<20), 0)
	f.wait()
	data := noise(2, 8<<20)
	f.put(f.createWith("v", 1<<30, ObjectiveChanges{Tiering: new(TieringSSD)}), data, 0)
	f.wait()
	if info, _ := f.Volume("v"); f.footprint("v").HDDBytes == 0 || info.Settled {
		t.Fatalf("%+v", f.footprint("v"))
	}
	f.must(errors.Join(hog.Close(), f.SetObjectives("hog", policy(TieringAuto))))
	f.wait()
	if info, _ := f.Volume("v"); f.footprint("v").SSDBytes != 8<<20 || !info.Settled {
		t.Fatalf("%+v", f.footprint("v"))
	}
	f.expectIn("v", data, 0)
}

func TestRegionsFollowObjectivesAndSplit(t *testing.T) {
	f := smallPool(t)
	f.sizes().regionExtents = 16
	extents := func() (counts []int64) {
		for _, r := range f.regions.all {
			counts = append(counts, r.extents)
		}
		return counts
	}
	d := f.create("v", 1<<40)
	for i := range int64(20) {
		f.put(d, noise(1, blockBytes), i*extentBytes)
	}
	f.snapshot("v@s")
	f.put(f.createWith("other", 1<<20, compressionOff), noise(1, blockBytes), 0)
	f.wait()
	if got := extents(); !slices.Equal(got, []int64{10, 1, 10}) {
		t.Fatalf("after the split, the regions have %v extents", got)
	}
	f.must(f.SetObjectives("v", ObjectiveChanges{Compression: new(false), MaxIOPS: new(int64(100))}))
	f.wait()
	f.wait()
	if got := extents(); got[0] != 0 || got[2] != 0 || slices.Max(got) > 16 || f.usage("v").ExclusiveBytes != 0 {
		t.Fatalf("after the move, the regions have %v extents", got)
	}
	f.expectSound()
}

func TestRegionsWriteInParallel(t *testing.T) {
	f := newFixture(t, 1, raid.MinDeviceBytes, autoShape)
	a, b := f.create("a", 1<<20), f.createWith("b", 1<<20, compressionOff)
	f.put(a, noise(1, int(f.sizes().slabBytes())), 0)
	// While a's slab is on its way to the device, b's is written from start to end.
	f.machine.BeforeIO = func() {
		f.machine.BeforeIO = nil
		f.put(b, noise(2, int(f.sizes().slabBytes())), 0)
		f.must(f.placeDue(context.Background()))
		if placed := f.footprint("b").SSDBytes; placed != f.sizes().slabBytes() || f.footprint("a").SSDBytes != 0 {
			t.Errorf("%d bytes were placed meanwhile", placed)
		}
	}
	f.must(f.placeDue(context.Background()))
	if slabs := f.chunks.Slabs.All(); len(slabs) != 2 || slabs[0].Region == slabs[1].Region {
		t.Fatalf("%+v", slabs)
	}
}

func TestLimitsHoldAcrossConnections(t *testing.T) {
	for name, test := range map[string]struct {
		limits       ObjectiveChanges
		requestBytes int
	}{
		"100 requests a second": {ObjectiveChanges{MaxIOPS: new(int64(100))}, 512},
		"100 times 64 KiB":      {ObjectiveChanges{MaxIOPS: new(int64(1000)), MaxBytesPerSecond: new(int64(100 << 16))}, 64 << 10},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := smallPool(t)
				f.createWith("v", 1<<20, test.limits)
				f.crash()
				start := time.Now() // on the test's own clock
				var hosts errgroup.Group
				for i := range 4 {
					d, buf := f.attach("v"), make([]byte, test.requestBytes)
					hosts.Go(func() (err error) {
						for n := 0; n < 250 && err == nil; n++ {
							if d.TryReadAt(buf, 0) || d.TryWriteAt(buf, 0) {
								return fmt.Errorf("a request got round the limit")
							}
							_, err = []func([]byte, int64) (int, error){d.ReadAt, d.WriteAt}[i%2](buf, 0)
						}
						return err
					})
				}
				f.must(hosts.Wait())
				if took := time.Since(start); took < 9900*time.Millisecond || took > 10*time.Second {
					t.Fatalf("1,000 requests took %v", took)
				}
			})
		})
	}
}
