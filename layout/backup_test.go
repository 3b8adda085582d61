package layout

import (
	"bytes"
	"compress/flate"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/slabd/slabd/raid"
)

func (f *fixture) backUp(volumes ...string) ([]byte, BackupSummary) {
	f.t.Helper()
	f.backups++
	f.fake.kept[f.backups] = 1
	var stream bytes.Buffer
	summary, err := f.Backup(context.Background(), BackupSpec{1, f.backups, volumes}, &stream, nil)
	f.must(err)
	return stream.Bytes(), summary
}

func (f *fixture) restoreFrom(stream []byte, volumes map[string]string) error {
	_, err := f.Restore(context.Background(), RestoreSpec{volumes, f.fake.borrow}, bytes.NewReader(stream), nil)
	return err
}

// elsewhere is a new pool of one small device on the same bucket.
func (f *fixture) elsewhere() *fixture {
	other := newFixture(f.t, 1, raid.MinDeviceBytes, autoShape)
	other.addCloud().objects = f.fake.objects
	other.fake.keys = f.fake.keys + 1<<20
	return other
}

func TestALaterBackupSendsOnlyWhatChanged(t *testing.T) {
	longAndSerial(t)
	f := smallPool(t)
	cloud, data, d := f.addCloud(), noise(1, 64<<20), f.create("v", 1<<40)
	f.put(d, data, 0)
	first, _ := f.backUp()
	original, random := slices.Clone(data), rand.New(rand.NewPCG(1, 1))
	for i := range len(data) / blockBytes / 100 {
		at := random.IntN(len(data)/blockBytes) * blockBytes
		copy(data[at:], noise(uint64(i+2), blockBytes))
		f.put(d, data[at:][:blockBytes], int64(at))
	}
	f.must(f.Reclaim(context.Background(), nil)) // Merging causes no new upload.
	second, summary := f.backUp()
	var packed bytes.Buffer
	w, _ := flate.NewWriter(&packed, flate.BestSpeed) // The level is valid.
	_, err := w.Write(second)
	f.must(errors.Join(err, w.Close()))
	if sent := summary.SentBytes + int64(packed.Len()); sent > int64(len(data))*15/1000 {
		t.Errorf("it sent %d bytes, %d of them catalog", sent, packed.Len())
	}
	f.expectOn("v", SSD)

	puts := cloud.puts
	f.moveTo("v", CloudTier)
	f.moveTo("v", SSD)
	f.must(d.Trim(0, 32<<20))
	f.moveTo("v", CloudTier)
	f.wait()
	if cloud.puts != puts {
		t.Errorf("tiering what was backed up took %d PUTs", cloud.puts-puts)
	}
	for stream, want := range map[*[]byte][]byte{&first: original, &second: data} {
		other := f.elsewhere()
		other.must(other.restoreFrom(*stream, nil))
		other.expect(other.attach("v"), want, 0)
	}
	f.moveTo("v", SSD)
	clear(cloud.kept)
	f.wait()
	if len(cloud.objects) > 0 {
		t.Errorf("%d objects outlive the backups", len(cloud.objects))
	}
	f.expectSound()
}

func TestARestoreBringsBackAllAboutAVolume(t *testing.T) {
	f := smallPool(t)
	f.addCloud()
	data := noise(1, 4<<20)
	d := f.createWith("v", 1<<30, ObjectiveChanges{Layout: new(50), MaxIOPS: new(int64(1e6))})
	f.put(d, data, 0)
	f.must(errors.Join(d.Zero(8<<20, 64<<20), d.SetNote("rules", []byte("x")), f.SetSchedule("v", day, 3)))
	f.snapshot("v@a")
	f.put(d, noise(2, blockBytes), 1<<20)
	f.snapshot("v@b")
	_, err := f.Clone("v@a", "clone", ObjectiveChanges{})
	f.must(err)
	f.put(f.create("other", 1<<20), data[:1<<20], 0)
	stream, summary := f.backUp()
	if read, err := ReadBackup(bytes.NewReader(stream), func(Object) error { return nil }); err != nil || read.Objects != summary.Objects || len(read.Volumes) != 3 {
		t.Fatalf("%+v, %v", read, err)
	}

	g := f.elsewhere()
	g.must(g.restoreFrom(stream, nil))
	g.crash()
	g.wait()
	want, got := f.Volumes(), g.Volumes()
	for i := range want {
		if want[i].Attached = 0; want[i] != got[i] {
			t.Errorf("%+v came back as %+v", want[i], got[i])
		}
	}
	changes, _, err := g.Diff("v@a", "v@b", 0, 10)
	if note := g.attach("v").Note("rules"); err != nil || !slices.Equal(changes, []Span{{1 << 20, blockBytes}}) || string(note) != "x" || g.fake.gets+g.fake.fetches > 0 {
		t.Errorf("the diff is %v, %v; the note %q; and it took %d GETs", changes, err, note, g.fake.gets+g.fake.fetches)
	}

	// A backup of the borrower sends nothing, and can be restored in turn.
	again, summary := g.backUp("clone")
	h := g.elsewhere()
	h.must(h.restoreFrom(again, map[string]string{"clone": "copy"}))
	h.moveTo("copy", SSD)
	h.expect(h.attach("copy"), data, 0)
	if summary.SentBytes > 0 || h.Volumes()[0].UUID == want[0].UUID {
		t.Errorf("%+v, %+v", summary, h.Volumes())
	}
	h.expectSound()
}

func TestARestoreThatFailsChangesNothing(t *testing.T) {
	f := smallPool(t)
	f.addCloud()
	f.put(f.create("v", 1<<30), noise(1, 4<<20), 0)
	f.snapshot("v@s")
	stream, _ := f.backUp()
	objects := len(f.chunks.Slabs.Objects())
	newer := slices.Clone(stream)
	newer[8] = 99
	for name, c := range map[string]struct {
		stream  []byte
		volumes map[string]string
		want    error
	}{
		"a name clash":   {stream, nil, ErrExists},
		"a wrong name":   {stream, map[string]string{"w": "w"}, ErrNotFound},
		"a bad name":     {stream, map[string]string{"v": "V V"}, ErrInvalid},
		"a cut stream":   {stream[:len(stream)-100], map[string]string{"v": "w"}, io.ErrUnexpectedEOF},
		"a newer format": {newer, map[string]string{"v": "w"}, nil},
	} {
		if err := f.restoreFrom(c.stream, c.volumes); err == nil || c.want != nil && !errors.Is(err, c.want) {
			t.Errorf("%s gave %v", name, err)
		}
	}
	f.wait()
	if len(f.volumes.byID) != 2 || len(f.chunks.Slabs.Objects()) != objects {
		t.Errorf("there are %d volumes and %d objects", len(f.volumes.byID), len(f.chunks.Slabs.Objects()))
	}
	f.expectSound()
}

func TestALostObjectIsSentAgainFromALocalCopy(t *testing.T) {
	longAndSerial(t)
	for _, notice := range []func(*fixture){
		func(f *fixture) { f.moveTo("v", CloudTier) },
		func(f *fixture) {
			if result, err := f.ScrubCloud(context.Background(), nil); err != nil || result.RepairedBytes != 4<<20 || result.LostBytes > 0 {
				t.Errorf("%+v, %v", result, err)
			}
		},
	} {
		f := smallPool(t)
		cloud, data := f.addCloud(), noise(1, 8<<20)
		f.put(f.create("v", 1<<30), data, 0)
		f.backUp()
		delete(cloud.objects, 1)
		notice(f)
		stream, summary := f.backUp()
		if cloud.puts != 3 || summary.SentBytes > 0 || f.Status().Health != raid.HealthOK {
			t.Errorf("%d PUTs, %+v, %+v", cloud.puts, summary, f.Status())
		}
		other := f.elsewhere()
		other.must(other.restoreFrom(stream, nil))
		other.expect(other.attach("v"), data, 0)
	}
}
