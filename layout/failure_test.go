package layout

import (
	"bytes"
	"errors"
	"strings"
	"syscall"
	"testing"

	"github.com/slabd/slabd/internal/simdev"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/raid"
)

func TestFlushOnOneConnectionCoversAnother(t *testing.T) {
	for lost := range 5 {
		f := smallPool(t)
		a, b := f.create("v", 1<<20), f.create("other", 1<<20)
		f.put(a, noise(1, 1024), 3584)
		f.must(b.Sync())
		f.crash(lost)
		f.expect(f.attach("v"), noise(1, 1024), 3584)
	}
}

func TestTornNeighbourAndLostDeviceSpareFlushedData(t *testing.T) {
	for cut := 1; cut < 16; cut++ {
		f := smallPool(t)
		d, a := f.create("v", 1<<20), noise(1, blockBytes)
		f.put(d, a, 0)
		f.wait()
		home, _ := f.findBlock(a)
		f.put(d, noise(2, blockBytes), blockBytes)
		f.machine.CutAfter(cut)
		if err := f.checkpoint(always); err == nil {
			t.Fatalf("a point took fewer than %d calls", cut)
		}
		f.crash(home)
		f.expect(f.attach("v"), a, 0)
	}
}

func TestFailedSyncIsFinal(t *testing.T) {
	f := newFixture(t, 2, raid.MinDeviceBytes, raid.Shape{Data: 1, Parity: 1})
	d := f.create("v", 1<<20)
	f.devices[0].SetFaults(simdev.Faults{FailNextSync: true})
	f.put(d, noise(1, blockBytes), 0)
	f.must(d.Sync())
	if status := f.Status(); status.Health != raid.HealthDegraded || status.Devices[0].State != raid.Failed {
		t.Fatalf("%+v", status)
	}

	// The second failure is beyond parity, and no later sync makes up for it.
	f.devices[1].SetFaults(simdev.Faults{FailNextSync: true})
	f.put(d, noise(2, blockBytes), blockBytes)
	for range 3 {
		if err := d.Sync(); err == nil || errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("the flush gave %v", err)
		}
	}
	if _, err := d.WriteAt(noise(3, blockBytes), 0); err == nil || f.Status().Health != raid.HealthFailed {
		t.Fatalf("a write gave %v: %+v", err, f.Status())
	}
	f.expect(d, noise(1, blockBytes), 0)

	f.crash()
	f.expect(f.attach("v"), noise(1, blockBytes), 0)
	// The device that missed writes is not counted on before it has had them.
	f.wait()
	f.crash(1)
	f.expect(f.attach("v"), noise(1, blockBytes), 0)
}

func TestReadRepairsDamage(t *testing.T) {
	f := smallPool(t)
	d, data := f.create("v", 1<<20), noise(1, 1<<20)
	f.put(d, data, 0)
	f.wait()
	device, offset := f.findBlock(data)
	f.devices[device].FlipBit(offset + 99)
	f.devices[device].Spoil(offset + blockBytes)
	if d.TryReadAt(make([]byte, blockBytes), 0) {
		t.Fatal("a damaged block was served without repair")
	}
	f.expect(d, data, 0)
	f.expect(d, data, 0)
	if s := f.Status().Devices[device]; s.Repairs != 2 || s.ChecksumErrors != 1 || s.ReadErrors != 1 || s.State != raid.Online {
		t.Fatalf("%+v", s)
	}
}

func TestLostBlockIsAnErrorAndStaysAlone(t *testing.T) {
	f := newFixture(t, 1, raid.MinDeviceBytes, raid.Shape{Data: 1})
	d, data := f.create("v", 1<<20), noise(1, 64<<10)
	f.put(d, data, 0)
	f.wait()
	_, offset := f.findBlock(data[blockBytes:])
	f.devices[0].FlipBit(offset)
	f.must(d.Trim(16<<10, 48<<10))
	f.wait() // The mover must not give the block a fresh checksum, or drop it.
	if _, err := d.ReadAt(make([]byte, 512), blockBytes); !errors.Is(err, raid.ErrCorrupt) {
		t.Fatalf("reading the block gave %v", err)
	}
	if _, err := d.WriteAt(make([]byte, 512), blockBytes); !errors.Is(err, raid.ErrCorrupt) {
		t.Fatalf("writing part of the block gave %v", err)
	}
	f.expect(d, data[:blockBytes], 0)
	report := f.report()
	if report.LostBytes != blockBytes || len(report.Problems) != 1 || !strings.Contains(report.Problems[0], `at 4096 of volume "v"`) {
		t.Fatalf("%+v", report)
	}
	f.must(f.open())
	f.put(f.attach("v"), data, 0)
	f.expectSound()
}

func TestOpenRefusesLossUnlessForced(t *testing.T) {
	f := newFixture(t, 8, raid.MinDeviceBytes, raid.Shape{Data: 3, Parity: 1})
	data := noise(1, 32<<20)
	f.put(f.create("v", 1<<30), data, 0)
	f.must(f.Close())
	before := f.writtenBytes()
	err := f.open(2, 3)
	if !errors.Is(err, ErrDataLoss) || !strings.Contains(err.Error(), "d2 is missing") || f.writtenBytes() != before {
		t.Fatalf("%v, after writing %d bytes", err, f.writtenBytes()-before)
	}

	f.options.Force = true
	f.must(f.open(2, 3))
	f.must(f.Close())
	f.options.Force = false
	f.must(f.open(2, 3))
	d, got, good := f.attach("v"), make([]byte, blockBytes), 0
	for at := 0; at < len(data); at += blockBytes {
		if _, err := d.ReadAt(got, int64(at)); err == nil {
			if good++; !bytes.Equal(got, data[at:][:blockBytes]) {
				t.Fatalf("the block at %d is invented", at)
			}
		}
	}
	if blocks := len(data) / blockBytes; good < blocks/2 || good == blocks || f.Status().Health != raid.HealthFailed {
		t.Fatalf("%d of %d blocks are left: %+v", good, blocks, f.Status())
	}
	f.put(d, data, 0)
	f.wait()
	f.expect(d, data, 0)
	if health := f.Status().Health; health != raid.HealthOK {
		t.Fatalf("with all lost blocks overwritten, the pool is %v", health)
	}
}

func TestDamagedJournalIsNotTakenForATornTail(t *testing.T) {
	f := newFixture(t, 1, raid.MinDeviceBytes, raid.Shape{Data: 1})
	d := f.create("v", 1<<20)
	for i := range 3 {
		f.put(d, noise(uint64(i), blockBytes), int64(i)*blockBytes)
		f.must(d.Sync())
	}
	f.cutPower()
	f.devices[0].FlipBit(f.devices[0].Find(func(page []byte) bool { return bytes.Contains(page, noise(1, 64)) }))
	if err := f.open(); !errors.Is(err, ErrDataLoss) {
		t.Fatalf("opening gave %v", err)
	}
	f.options.Force = true
	f.must(f.open())
	f.expect(f.attach("v"), append(noise(0, blockBytes), make([]byte, 2*blockBytes)...), 0)
	f.expectSound()
}

func TestCheckFindsWrongCounts(t *testing.T) {
	for name, test := range map[string]struct {
		spoil func(p *Pool, v *volume, first pointer.Pointer) error
		want  string
	}{
		"a slot with a reference too many": {func(p *Pool, _ *volume, first pointer.Pointer) error {
			p.chunks.Retain(first)
			return nil
		}, "come to -1"},
		"a slot with one too few": {func(p *Pool, _ *volume, first pointer.Pointer) error {
			p.chunks.Release(first)
			return nil
		}, "come to +1"},
		"a leaked tree": {func(p *Pool, v *volume, _ pointer.Pointer) error {
			p.forest.Share(&v.tree)
			return nil
		}, "level 4"},
		"a wrong mapped count": {func(p *Pool, v *volume, _ pointer.Pointer) error {
			v.tree.Root.Value++
			p.volumes.touch(v)
			return nil
		}, "3 blocks"},
	} {
		t.Run(name, func(t *testing.T) {
			f := smallPool(t)
			d := f.create("v", 1<<20)
			f.put(d, noise(1, 2*blockBytes), 0)
			f.wait()
			first := make([]pointer.Pointer, 1)
			f.must(f.do(func() error { return errors.Join(f.lookUp(d.volume, 0, first), test.spoil(f.Pool, d.volume, first[0])) }))
			if problems := strings.Join(f.report().Problems, "\n"); !strings.Contains(problems, test.want) {
				t.Fatalf("the problems are %q", problems)
			}
		})
	}
}
