package layout

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/raid"
)

// smallBackup has every kind of record.
func smallBackup(t testing.TB) []byte {
	f := newFixture(t, 1, raid.MinDeviceBytes, autoShape)
	f.addCloud()
	d := f.create("v", 1<<30)
	f.put(d, noise(1, 3*blockBytes), 0)
	f.must(d.Zero(2<<20, 2<<20))
	f.snapshot("v@s")
	f.put(d, noise(2, blockBytes), blockBytes)
	f.snapshot("v@t")
	_, err := f.Clone("v@s", "c", ObjectiveChanges{})
	f.must(err)
	stream, _ := f.backUp()
	return stream
}

func TestAStreamThatContradictsItselfIsRefused(t *testing.T) {
	stream := smallBackup(t)
	for old, altered := range map[string]string{`"name":"t"`: `"name":"s"`, `"id":3`: `"id":2`, `"of":1`: `"of":0`, `"volumes"`: `"volumez"`} {
		f := newFixture(t, 1, raid.MinDeviceBytes, autoShape)
		f.addCloud()
		if err := f.restoreFrom(bytes.ReplaceAll(stream, []byte(old), []byte(altered)), nil); !errors.Is(err, fields.ErrMalformed) || len(f.Volumes()) > 0 {
			t.Errorf("%s gave %v", altered, err)
		}
	}
}

func TestARestoreMayBeLargerThanTheJournal(t *testing.T) {
	longAndSerial(t)
	f, note := smallPool(t), noise(1, maxNoteBytes-100)
	f.addCloud()
	const volumes = 70
	for i := range volumes {
		f.must(f.create(fmt.Sprint("v", i), 1<<20).SetNote("rules", note))
	}
	stream, _ := f.backUp()
	g := f.elsewhere()
	g.must(g.restoreFrom(stream, nil))
	g.crash()
	if n := len(g.Volumes()); n != volumes || int64(len(stream)) < g.journal.mirror.Len() || !bytes.Equal(g.attach("v69").Note("rules"), note) {
		t.Errorf("%d volumes came of %d bytes", n, len(stream))
	}
	g.expectSound()
}

// Its volumes are in no journal record, so no record may name them before they are durable.
func TestNoOpIsAdmittedWhileARestoreIsPublished(t *testing.T) {
	f, data := newFixture(t, 1, raid.MinDeviceBytes, autoShape), noise(3, blockBytes)
	f.addCloud()
	admitted := false
	f.machine.BeforeIO = func() {
		if f.mu.TryLock() {
			defer f.mu.Unlock()
			admitted = admitted || f.volumes.byName["c"] != nil && f.points.unfinished != nil && f.admit(0) == nil
		}
	}
	f.must(f.restoreFrom(smallBackup(t), nil))
	if f.machine.BeforeIO = nil; admitted {
		t.Error("an op was admitted before the consistency point was durable")
	}
	f.put(f.attach("c"), data, 0)
	f.must(f.flush())
	f.crash()
	f.expectIn("c", data, 0)
	f.expectSound()
}

// A backup is sealed, but whoever has the key may be running a broken program.
// The stream has no checksum of its own, so every change reaches the records.
func FuzzReadBackup(f *testing.F) {
	f.Add(smallBackup(f))
	f.Fuzz(func(t *testing.T, stream []byte) {
		objects := 0
		summary, err := ReadBackup(bytes.NewReader(stream), func(Object) error { objects++; return nil })
		if err != nil {
			return
		}
		if _, err := ReadBackup(bytes.NewReader(stream[:len(stream)-1]), func(Object) error { return nil }); err == nil || objects != summary.Objects {
			t.Fatalf("without its last byte, it gave %v; %d objects were visited, of %d", err, objects, summary.Objects)
		}
	})
}

// FuzzRestore builds what the parser lets through. One pool takes many streams, and must be empty after each.
func FuzzRestore(f *testing.F) {
	f.Add(smallBackup(f))
	ctx, g := context.Background(), newFixture(f, 1, raid.MinDeviceBytes, autoShape)
	g.addCloud()
	f.Fuzz(func(t *testing.T, stream []byte) {
		g.t = t
		_, readErr := ReadBackup(bytes.NewReader(stream), func(Object) error { return nil })
		err := g.restoreFrom(stream, nil)
		if err != nil && len(g.Volumes()) > 0 || err == nil && readErr != nil {
			t.Fatalf("%v, %v, %+v", err, readErr, g.Volumes())
		}
		if err == nil {
			g.expectSound()
			g.must(g.open())
		}
		for _, v := range g.Volumes() {
			g.must(g.DeleteVolume(v.Name, true))
		}
		g.must(errors.Join(g.finishDeletes(ctx, nil), g.deleteDead(ctx, 0), g.checkpoint(ifChanged), g.rebase(ctx)))
		// Only the index's mark and the regions stay.
		if left := len(g.index.values) - 1 - len(g.regions.all); left > 0 {
			t.Fatalf("%d catalog entries are left", left)
		}
	})
}
