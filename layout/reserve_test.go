package layout

import (
	"context"
	"errors"
	"math/rand/v2"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/slabd/slabd/internal/simdev"
	"github.com/slabd/slabd/raid"
)

// expectRecovery checks that a pool in trouble restarts, lets go of its volume v, and then takes writes.
func (f *fixture) expectRecovery() {
	f.t.Helper()
	f.crash()
	f.must(f.DeleteVolume("v", true))
	f.wait()
	f.put(f.create("w", 1<<30), noise(1, 4<<20), 0)
	f.expectSound()
}

func TestCatalogKeepsRoomOnItsOnlyTier(t *testing.T) {
	if testing.Short() {
		t.Skip("it writes a gigabyte")
	}
	synctest.Test(t, func(t *testing.T) {
		f := newTieredFixture(t, []int64{64, 64}, []int64{1024}, autoShape)
		filled := f.fillUp(f.create("v", 2<<30))
		if capacity := f.capacityBytes(); filled < capacity*95/100 {
			t.Fatalf("%d bytes fitted into a capacity of %d", filled, capacity)
		}
		f.expectRecovery()
	})
}

func TestPointsGoOnForEverOnAFullHost(t *testing.T) {
	longAndSerial(t)
	const ranges = 12000 // The catalog is then larger than a slab.
	f := smallPool(t)
	d, data := f.create("v", 1<<40), noise(1, blockBytes)
	for i := range int64(ranges) {
		f.put(d, data, i<<21)
	}
	f.wait()
	f.machine.LimitRoom(0)
	for at := int64(ranges << 21); ; at += 2 << 20 {
		if _, err := d.WriteAt(data, at); errors.Is(err, syscall.ENOSPC) {
			break
		}
	}
	random := rand.New(rand.NewPCG(1, 1))
	for range 900 {
		f.must(errors.Join(d.Trim(random.Int64N(ranges)<<21, blockBytes), f.checkpoint(ifChanged)))
	}
	f.expectRecovery()
}

// useEverySlice leaves something in every group that can be formed, as long use does.
func (f *fixture) useEverySlice() {
	var gaps []raid.Placement
	for i := 0; ; i++ {
		pl, err := f.raid.Write(raid.SSD, make([]byte, 64<<10), raid.Normal, raid.Tag{})
		if err != nil {
			break
		} else if i%8 > 0 {
			gaps = append(gaps, pl)
		}
	}
	for _, pl := range gaps {
		f.raid.Free(pl)
	}
}

func TestDegradedPoolTakesTrimsOnAFullHost(t *testing.T) {
	longAndSerial(t)
	f := newFixture(t, 2, raid.MinDeviceBytes, raid.Shape{Data: 1, Parity: 1})
	d, data := f.create("v", 1<<30), noise(1, 4<<20)
	f.put(d, data, 0)
	f.must(f.drain())
	f.useEverySlice()
	f.devices[0].SetFaults(simdev.Faults{FailWrites: true})
	f.must(errors.Join(f.checkpoint(always), f.tendDevices(context.Background())))
	f.machine.LimitRoom(0)
	f.fillUp(f.create("w", 1<<30))
	for at := int64(0); at < int64(len(data)); at += 256 << 10 {
		f.must(errors.Join(d.Trim(at, blockBytes), f.checkpoint(ifChanged)))
	}
}

// useUpReserve takes all of the working reserve that one kind of write may have.
func (f *fixture) useUpReserve(protection raid.Protection) {
	f.machine.LimitRoom(0)
	for {
		if _, err := f.raid.Write(raid.SSD, make([]byte, blockBytes), protection, raid.Tag{}); err != nil {
			return
		}
	}
}

func TestStrandedBlocksDoNotHoldTheJournal(t *testing.T) {
	f := smallPool(t)
	d, data := f.create("v", 1<<30), noise(1, 256<<10)
	f.put(d, data, 0)
	f.useUpReserve(raid.Normal)
	for i := range 2 * int64(f.journal.ring.Frames()) {
		f.must(errors.Join(d.Zero(1<<20+i*blockBytes, blockBytes), d.Sync()))
	}
	if f.stage.blocks == 0 {
		t.Fatal("the blocks found a slab")
	}
	f.crash()
	f.expect(f.attach("v"), data, 0)
}

func TestPoolWithNoRoomAtAllOpensForReads(t *testing.T) {
	f := smallPool(t)
	d, data := f.create("v", 1<<30), noise(1, 256<<10)
	f.put(d, data, 0)
	f.must(d.Sync())
	f.cutPower()
	p, last, err := load(f.members, f.options, f.index.open)
	f.must(err)
	f.Pool = p
	f.useUpReserve(raid.Hardened)
	f.must(p.start(last))
	d = f.attach("v")
	f.expect(d, data, 0)
	if err := d.Trim(0, blockBytes); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("a change that could not be made durable gave %v", err)
	}
	f.machine.LimitRoom(-1)
	f.put(d, data, 1<<20)
	f.must(d.Sync())
	f.crash()
	f.expect(f.attach("v"), data, 1<<20)
	f.expect(f.attach("v"), data, 0)
}

func TestSmallSurvivorDoesNotStrandLargeOnes(t *testing.T) {
	f := newTieredFixture(t, []int64{1024, 1024, 1024, 1024, 64}, nil, autoShape)
	d := f.create("v", 1<<30)
	f.put(d, noise(1, 8<<20), 0)
	f.devices[0].SetFaults(simdev.Faults{FailWrites: true})
	f.wait()
	if status := f.Status(); status.CapacityBytes < 1400<<20 || status.Devices[0].State != raid.Failed || status.Survives != 1 {
		t.Fatalf("%+v", status)
	}
	f.put(d, noise(2, 1<<20), 0)
}

func TestLoneSurvivingSSDGetsNoOnlyCopy(t *testing.T) {
	f := newTieredFixture(t, []int64{64, 64}, []int64{64, 64, 64}, autoShape)
	f.crash(0)
	data := noise(1, 1<<20)
	f.put(f.create("v", 1<<30), data, 0)
	f.wait()
	if device, _ := f.findBlock(data); device < 2 {
		t.Fatalf("the data is on device %d", device)
	}
}

func TestPaddingOfSlowWritersIsReclaimed(t *testing.T) {
	longAndSerial(t)
	synctest.Test(t, func(t *testing.T) {
		f := smallPool(t)
		d, data := f.create("v", 1<<30), noise(1, 64<<10)
		for at := int64(0); at < f.capacityBytes()-1<<20; at += int64(len(data)) {
			f.put(d, data, at)
			f.must(f.drain())
		}
		f.must(f.Reclaim(context.Background(), nil))
	})
}

func TestLateRequestsToADeletedVolumeAreRefused(t *testing.T) {
	f := smallPool(t)
	d := f.create("v", 1<<20)
	f.must(errors.Join(d.Close(), f.DeleteVolume("v", false)))
	f.wait()
	_, whole := d.WriteAt(noise(1, blockBytes), 0)
	_, part := d.WriteAt(noise(1, 1), 0)
	for _, err := range []error{whole, part, d.Zero(0, blockBytes)} {
		if !errors.Is(err, errDeleted) {
			t.Errorf("a late request gave %v", err)
		}
	}
	f.must(d.Sync())
	f.crash()
}

func TestFailedCreateLeavesNothingBehind(t *testing.T) {
	machine := simdev.NewMachine(1)
	d := machine.NewDevice(raid.MinDeviceBytes)
	machine.LimitRoom(6 << 20)
	_, err := Create([]raid.Member{{Path: "d", Device: d}}, autoShape)
	if labelled, labelErr := raid.HasLabel(d); !errors.Is(err, syscall.ENOSPC) || labelled || labelErr != nil || d.AllocatedBytes() > 0 {
		t.Fatalf("%v, with %d bytes left allocated", err, d.AllocatedBytes())
	}
}
