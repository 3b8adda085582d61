package layout

import (
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/slabd/slabd/raid"
)

// fillUp writes a disk from its start until the pool is full, and returns how far it got.
func (f *fixture) fillUp(d *Disk) (filled int64) {
	f.t.Helper()
	for data := noise(1, 256<<10); ; filled += int64(len(data)) {
		if _, err := d.WriteAt(data, filled); errors.Is(err, syscall.ENOSPC) {
			return filled
		} else if err != nil {
			f.t.Fatal(err)
		}
	}
}

// churn overwrites random blocks of a disk's first bytes, and verifies them all.
func (f *fixture) churn(d *Disk, bytes int64, writes int) {
	f.t.Helper()
	data, stamps := noise(2, blockBytes), make([]uint64, bytes/blockBytes)
	write := func(block int, stamp uint64) {
		stamps[block] = stamp
		binary.LittleEndian.PutUint64(data, stamp)
		f.put(d, data, int64(block)*blockBytes)
	}
	for block := range stamps {
		write(block, uint64(block))
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range writes {
		write(random.IntN(len(stamps)), random.Uint64())
	}
	for block, stamp := range stamps {
		binary.LittleEndian.PutUint64(data, stamp)
		f.expect(d, data, int64(block)*blockBytes)
	}
}

func TestRandomOverwritesNeverEndAt85PercentFull(t *testing.T) {
	if testing.Short() {
		t.Skip("it moves gigabytes")
	}
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, 5, 256<<20, raid.Shape{Data: 4, Parity: 1})
		capacity := f.Status().CapacityBytes
		if capacity < 640<<20 {
			t.Fatalf("the capacity is %d MiB", capacity>>20)
		}
		size := capacity * 85 / 100 &^ (blockBytes - 1)
		f.churn(f.create("v", size), size, int(3*size/blockBytes))
		t.Logf("capacity %d MiB; %.1f device bytes a host byte", capacity>>20, float64(f.writtenBytes())/float64(4*size))
		f.expectSound()
	})
}

func TestFullPoolStillWorks(t *testing.T) {
	longAndSerial(t)
	for name, shape := range map[string]raid.Shape{"1+0": {Data: 1}, "2+1": {Data: 2, Parity: 1}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := newFixture(t, shape.Data+shape.Parity, raid.MinDeviceBytes, shape)
				f.put(f.create("small", 1<<30), noise(3, 2<<20), 0)
				d := f.create("v", 1<<30)
				filled := f.fillUp(d)
				if capacity := f.Status().CapacityBytes; filled+2<<20 < capacity-256<<10 || filled > capacity {
					t.Fatalf("%d bytes fitted into a capacity of %d", filled+2<<20, capacity)
				}
				f.churn(d, filled, 4000) // Overwrites take no more room.
				f.must(d.Sync())

				f.crash()
				d = f.attach("v")
				if _, err := d.WriteAt(noise(4, 1<<20), 512<<20); !errors.Is(err, syscall.ENOSPC) {
					t.Fatalf("a write to the full pool gave %v", err)
				}
				f.must(d.Trim(1000, 4<<20))
				f.put(d, noise(4, 3<<20), 512<<20)
				f.must(f.DeleteVolume("small", true))
				f.put(d, noise(5, 2<<20), 600<<20)
				f.expect(d, noise(4, 3<<20), 512<<20)
				f.expectSound()
			})
		})
	}
}

func TestScatteredWritesCountTheirCatalog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, 1, raid.MinDeviceBytes, raid.Shape{Data: 1})
		d := f.create("v", maxVolumeBytes)
		// Each of these stores no data, but makes a page with 511 pointers.
		var err error
		at := int64(0)
		for ; err == nil; at += 2 << 20 {
			err = d.Zero(at, 2<<20-blockBytes)
		}
		if !errors.Is(err, syscall.ENOSPC) {
			t.Fatal(err)
		}
		f.crash()
		d = f.attach("v")
		f.must(d.Trim(0, at))
		f.put(d, noise(1, 16<<20), 0)
		f.expectSound()
	})
}

func TestFullHostIsNoSpaceAndNoFailure(t *testing.T) {
	f := smallPool(t)
	d := f.create("v", 1<<30)
	f.machine.LimitRoom(40 << 20)
	filled := f.fillUp(d)
	f.must(d.Sync())
	if status := f.Status(); filled > 40<<20 || status.Health != raid.HealthOK || status.Problem == "" {
		t.Fatalf("after %d bytes: %+v", filled, status)
	}
	f.crash()
	d = f.attach("v")
	f.expect(d, noise(1, 256<<10), filled-256<<10)
	// Every other block, so that only the mover can give the room back.
	for at := int64(0); at < filled; at += 2 * blockBytes {
		f.must(d.Trim(at, blockBytes))
	}
	f.put(d, noise(2, 8<<20), 512<<20)
	f.expectSound()
}

func TestTrimGivesSpaceBackToThinDevices(t *testing.T) {
	f := smallPool(t)
	d := f.create("v", 1<<30)
	f.wait()
	empty := f.allocatedBytes()
	f.put(d, noise(1, 64<<20), 0)
	f.wait()
	if grown := f.allocatedBytes() - empty; grown < 80<<20 || grown > 85<<20 {
		t.Fatalf("64 MiB at 4+1 took %d bytes", grown)
	}
	f.must(d.Trim(0, 32<<20))
	f.put(d, make([]byte, 16<<20), 32<<20)
	f.must(d.Zero(48<<20, 16<<20))
	f.wait()
	if left, status := f.allocatedBytes()-empty, f.Status(); left > 1<<20 || status.UsedBytes != 0 || status.Tiers[0].UsedBytes != 0 {
		t.Fatalf("%d bytes are left: %+v", left, status)
	}
}

func TestLargeFlushedWritesReachTheDevicesOnce(t *testing.T) {
	f := smallPool(t)
	d := f.create("v", 1<<30)
	before := f.writtenBytes()
	for at := int64(0); at < 64<<20; at += 16 << 20 {
		f.put(d, noise(uint64(at), 16<<20), at)
		f.must(d.Sync())
	}
	if ratio := float64(f.writtenBytes()-before) / (64 << 20); ratio > 1.33 {
		t.Fatalf("%.2f device bytes a host byte", ratio)
	}
}

func TestReclaimMergesSparseSlabs(t *testing.T) {
	f := smallPool(t)
	d := f.create("v", 1<<30)
	data := noise(1, 32<<20)
	f.put(d, data, 0)
	f.wait()
	for at := 0; at < len(data); at += 4 * blockBytes {
		f.must(d.Trim(int64(at), blockBytes))
		clear(data[at:][:blockBytes])
	}
	f.wait()
	if used := f.Status().Tiers[0].UsedBytes; used < 32<<20 {
		t.Fatalf("slabs that are three quarters live were moved unasked: %d bytes", used)
	}
	var done, total int64
	f.must(f.Reclaim(context.Background(), func(d, t int64) { done, total = d, t }))
	if used := f.Status().Tiers[0].UsedBytes; used > 25<<20 || done != total || total < 24<<20 {
		t.Fatalf("%d bytes are used after moving %d of %d", used, done, total)
	}
	f.expect(d, data, 0)
}

func TestWritesSpillFromFullSSDsToHDDs(t *testing.T) {
	longAndSerial(t)
	f := newTieredFixture(t, []int64{64, 64}, []int64{64, 64, 64}, autoShape)
	d, data := f.create("v", 1<<30), noise(1, 100<<20)
	f.put(d, data[:8<<20], 0)
	f.wait()
	if tiers := f.Status().Tiers; tiers[0].UsedBytes < 8<<20 || tiers[1].UsedBytes > 0 {
		t.Fatalf("%+v", tiers)
	}
	f.put(d, data, 0)
	f.must(d.Sync())
	f.crash(0, 4) // Each tier survives one.
	if tiers := f.Status().Tiers; tiers[1].UsedBytes < 40<<20 {
		t.Fatalf("%+v", tiers)
	}
	f.expect(f.attach("v"), data, 0)
}
