package layout

import (
	"bytes"
	"context"
	"errors"
	"syscall"
	"testing"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/raid"
)

// damagedAfterBackup is a pool without parity, and a backed-up volume with a block that its device has altered.
func damagedAfterBackup(t *testing.T) (f *fixture, d *Disk, data []byte) {
	f = newFixture(t, 1, raid.MinDeviceBytes, autoShape)
	f.addCloud()
	d, data = f.createWith("v", 1<<30, policy(TieringLocal)), noise(1, 2<<20)
	f.put(d, data, 0)
	f.backUp()
	device, offset := f.findBlock(data[1<<20:])
	f.devices[device].FlipBit(offset)
	return f, d, data
}

func TestADamagedBlockIsReadAndMendedFromTheBucket(t *testing.T) {
	f, d, data := damagedAfterBackup(t)
	f.expect(d, data, 0)
	f.wait()
	clear(f.fake.kept)
	f.wait()
	f.expectOn("v", SSD)
	if status := f.Status(); status.Health != raid.HealthOK || len(f.fake.objects) > 0 {
		t.Fatalf("%d objects are left: %+v", len(f.fake.objects), status)
	}
	f.expect(d, data, 0)
	f.expectSound()
}

func TestTheLastSoundCopyOutlivesItsBackup(t *testing.T) {
	f, d, data := damagedAfterBackup(t)
	f.fake.down = true
	if _, err := d.ReadAt(make([]byte, blockBytes), 1<<20); !errors.Is(err, raid.ErrCorrupt) {
		t.Fatalf("in an outage, the read gave %v", err)
	}
	f.fake.down = false
	clear(f.fake.kept)
	f.must(errors.Join(f.shedCopies(context.Background(), 0), f.deleteDead(context.Background(), 0)))
	f.expect(d, data, 0)
}

// inTwoAccounts is a volume that lies in account 2, and has been backed up to account 1.
func inTwoAccounts(t *testing.T) (f *fixture, d *Disk, data []byte) {
	f = smallPool(t)
	f.addCloud().best = 2
	d, data = f.create("v", 1<<30), noise(1, 4<<20)
	f.put(d, data, 0)
	f.moveTo("v", CloudTier)
	f.backUp()
	return f, d, data
}

func TestALostObjectIsReadFromAnotherAccount(t *testing.T) {
	f, d, data := inTwoAccounts(t)
	delete(f.fake.objects, 1)
	f.expect(d, data, 0)
}

func TestAnObjectOfSecondCopiesIsRepackedOnce(t *testing.T) {
	f, d, data := inTwoAccounts(t)
	for _, left := range []int64{512 << 10, 32 << 10} {
		f.must(d.Trim(left, 4<<20))
		f.wait()
	}
	fetches := f.fake.fetches
	if f.wait(); f.fake.fetches > fetches {
		t.Error("an object is downloaded again and again")
	}
	f.expect(d, data[:32<<10], 0)
}

func TestAFullHostSendsDataToTheCloud(t *testing.T) {
	f := smallPool(t)
	cloud, d, data := f.addCloud(), f.create("v", 1<<30), noise(1, 32<<20)
	f.put(d, data, 0)
	f.wait()
	f.machine.LimitRoom(0)
	cloud.down = true
	if _, err := d.WriteAt(data, 32<<20); !errors.Is(err, syscall.ENOSPC) || !f.raid.HostFull() {
		t.Fatalf("in an outage, a write gave %v", err)
	}
	cloud.down = false
	if f.wait(); f.raid.HostFull() {
		t.Fatal("waiting has made no room")
	}
	f.put(d, data, 32<<20)
	f.put(d, data, 64<<20)
	for at := range int64(3) {
		f.expect(d, data, at*32<<20)
	}
}

func TestAnOutageHoldsUpNoLocalWork(t *testing.T) {
	f := smallPool(t)
	cloud, data := f.addCloud(), noise(1, 4<<20)
	f.put(f.createWith("cold", 1<<30, policy(TieringCloud)), data, 0)
	d := f.createWith("sparse", 1<<30, policy(TieringLocal))
	f.put(d, data, 0)
	f.wait()
	for at := int64(0); at < 4<<20; at += 4 * blockBytes {
		f.must(d.Trim(at, 3*blockBytes))
	}
	cloud.down = true
	f.must(f.SetObjectives("cold", policy(TieringLocal)))
	if err := f.Reclaim(context.Background(), nil); !errors.Is(err, errOutage) || f.chunks.Slabs.StoredBytes(raid.SSD) > 2<<20 {
		t.Fatalf("it gave %v, and left %d bytes", err, f.chunks.Slabs.StoredBytes(raid.SSD))
	}
}

// hookedWriter calls a function before each write.
type hookedWriter struct {
	bytes.Buffer
	before func()
}

func (w *hookedWriter) Write(p []byte) (int, error) {
	w.before()
	return w.Buffer.Write(p)
}

func TestABackupThatSucceedsCanBeRestored(t *testing.T) {
	f := smallPool(t)
	cloud, d, data := f.addCloud(), f.create("v", 1<<40), noise(1, 2*blockBytes)
	// One chunk has the first block and the last, which are in two objects, and the stream is flushed between them.
	f.put(d, data[:blockBytes], 0)
	f.put(d, data[blockBytes:], 1<<39)
	f.must(f.drain())
	for _, at := range []int64{0, 1 << 39} {
		to := make([]pointer.Pointer, 1)
		f.must(f.do(func() error { return f.lookUp(d.volume, at/blockBytes, to) }))
		s := f.newShipment(context.Background(), route{tier: chunkmap.Cloud})
		s.bySlot = true
		s.pick(to[0])
		f.must(s.shipPickedFrom(1))
	}
	f.put(d, noise(2, 1<<20), 2<<20)
	for length := int64(1 << 20); length < 128<<20; length *= 2 {
		f.must(d.CopyFrom(d, 2<<20, 2<<20+length, length))
	}
	// The second is taken for lost for a moment.
	second := f.chunks.Slabs.Objects()[1]
	cloud.kept[1], cloud.during = 1, func() { second.Stuck = true }
	stream := &hookedWriter{before: func() { second.Stuck = false }}
	_, err := f.Backup(context.Background(), BackupSpec{Account: 1, Number: 1}, stream, nil)
	if cloud.during = nil; err == nil {
		f.must(f.elsewhere().restoreFrom(stream.Bytes(), nil))
	}
}
