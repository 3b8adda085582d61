package layout

import (
	"bytes"
	"context"
	"errors"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/slabd/slabd/raid"
)

// withholdRoom makes a pool full until it is next opened, without the time that filling it takes.
func (f *fixture) withholdRoom() {
	f.must(f.drain())
	for f.capacityBytes() > 0 {
		f.sizes().moverBytes += 1 << 20
	}
}

// refusingLUN takes no write while it is told so.
type refusingLUN struct {
	*memoryLUN
	refusing bool
}

func (l *refusingLUN) Write(p []byte, offset int64) error {
	if l.refusing {
		return errAway
	}
	return l.memoryLUN.Write(p, offset)
}

func TestAReleaseThatFailsKeepsTheSnapshotsOrSaysThatTheyAreGone(t *testing.T) {
	f, ctx := newFixture(t, 1, raid.MinDeviceBytes, autoShape), context.Background()
	old, now := noise(1, 256<<10), noise(2, 256<<10)
	d, inner := f.assimilate("v", int64(len(old)), old)
	lun := &refusingLUN{inner, true}
	f.UseLUN(f.Sources()[0].ID, lun)
	f.snapshot("v@s")
	f.put(d, now[:blockBytes], 0)
	if err := errors.Join(d.Close(), f.Release(ctx, "v", nil)); !errors.Is(err, errAway) || strings.Contains(err.Error(), "snapshots") {
		t.Fatalf("with room, it gave %v", err)
	}
	f.expectIn("v@s", old, 0)

	d = f.attach("v")
	f.put(d, now, 0)
	f.withholdRoom()
	if err := errors.Join(d.Close(), f.Release(ctx, "v", nil)); !errors.Is(err, errAway) || !strings.Contains(err.Error(), "snapshots have been deleted") {
		t.Fatalf("without room, it gave %v", err)
	}
	f.expectIn("v", now, 0)
	lun.refusing = false
	f.must(f.Release(ctx, "v", nil))
	lun.expect(t, now)
}

func TestAReleaseGivesWayToAMigrationThatBeginsAtItsEnd(t *testing.T) {
	f, ctx, data := smallPool(t), context.Background(), noise(1, 1<<20)
	d, _ := f.assimilate("v", 1<<20, data)
	v, s, err := f.inPlaceSourceOf("v")
	f.must(errors.Join(err, d.Close(), f.setMigrating(ctx, s, true, 0)))
	if err := f.deleteReleased(ctx, s, v); !errors.Is(err, ErrInvalid) {
		t.Fatalf("it gave %v", err)
	}
	f.expectIn("v", data, 0)
}

func TestAReleaseWaitsForABackup(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		f := smallPool(t)
		cloud, data := f.addCloud(), noise(1, 1<<20)
		d, _ := f.assimilate("v", 2<<20, data)
		f.put(d, data, 1<<20)
		f.snapshot("v@s")
		_, err := f.Clone("v@s", "clone", ObjectiveChanges{})
		f.must(errors.Join(err, d.Close()))
		f.snapshot("clone@s")
		released := make(chan error, 1)
		cloud.during = func() {
			if cloud.puts == 1 { // The shadow is up, and the volumes have been walked.
				cloud.during = nil
				go func() { released <- f.Release(context.Background(), "v", nil) }()
				synctest.Wait()
			}
		}
		f.backUp()
		f.must(<-released)
	})
}

func TestAReleaseSparesASnapshotThatAHostHasAttached(t *testing.T) {
	f := smallPool(t)
	data := noise(1, 1<<20)
	d, lun := f.assimilate("v", 1<<20, data)
	f.snapshot("v@s")
	f.put(d, data[:blockBytes], 0)
	var late *Disk
	lun.beforeRead = func() { f.snapshot("v@late"); late = f.attach("v@late") }
	if err := errors.Join(d.Close(), f.Release(context.Background(), "v", nil)); !errors.Is(err, ErrAttached) {
		t.Errorf("it gave %v", err)
	}
	f.wait()
	f.expect(late, data, 0)
}

// The backup begins when all is destaged, and only the deletion is left.
func TestAReleaseWaitsForABackupThatBeginsAtItsEnd(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		f, ctx := smallPool(t), context.Background()
		cloud, old, now := f.addCloud(), noise(1, 1<<20), noise(2, 1<<20)
		d, lun := f.assimilate("v", 1<<20, old)
		f.snapshot("v@s")
		f.put(d, now, 0)
		v, s, err := f.inPlaceSourceOf("v")
		f.must(errors.Join(err, d.Close()))
		// synctest.Wait does not return while a goroutine waits for a mutex.
		await := func(done func() bool) {
			for !locked(f.Pool, done) {
				runtime.Gosched()
			}
		}
		var stream bytes.Buffer
		released, backedUp, upload := make(chan error, 1), make(chan error, 1), make(chan struct{})
		cloud.kept[1], cloud.during = 1, func() { <-upload }

		f.adminMu.Lock() // Destaging does without it.
		go func() { released <- f.Release(ctx, "v", nil) }()
		await(func() bool { return v.tree.Root.Mapped() == 0 || len(released) > 0 })
		go func() {
			_, err := f.Backup(ctx, BackupSpec{Account: 1, Number: 1}, &stream, nil)
			backedUp <- err
		}()
		await(func() bool { return s.paused > 0 || len(backedUp) > 0 })
		f.adminMu.Unlock()
		synctest.Wait()
		if len(released) > 0 {
			t.Error("the release ended during the backup")
		}
		close(upload)
		f.must(errors.Join(<-backedUp, <-released))

		lun.expect(t, now)
		if len(f.Volumes()) > 0 || !lun.closed {
			t.Error("the volume or its source is left")
		}
		g := f.elsewhere()
		g.must(g.restoreFrom(stream.Bytes(), nil))
		g.expectIn("v", now, 0)
		g.expectIn("v@s", old, 0)
	})
}
