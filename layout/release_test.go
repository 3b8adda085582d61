package layout

import (
	"context"
	"errors"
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
