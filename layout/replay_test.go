package layout

import (
	"bytes"
	"maps"
	"slices"
	"testing"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/journal"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/tree"
	"github.com/slabd/slabd/raid"
)

// replayRig is a closed pool with a volume and its snapshot, and records that could follow.
type replayRig struct {
	members []raid.Member
	index   *memoryIndex
	options Options
	// records each have all the ops of the one before, and some more.
	records [][]byte
}

func newReplayRig(t testing.TB) *replayRig {
	f := newFixture(t, 1, raid.MinDeviceBytes, autoShape)
	f.put(f.create("v", 1<<30), noise(1, 3*blockBytes), 0)
	f.snapshot("v@s")
	f.must(f.Close())
	r := &replayRig{members: []raid.Member{{Device: f.devices[0].Clone()}}, index: newMemoryIndex(f.machine), options: f.options}
	maps.Copy(r.index.values, f.index.values)
	f.must(f.open())
	d := f.attach("v")
	var ops []byte
	for _, change := range []func(){
		func() { f.put(d, noise(2, blockBytes), blockBytes) },
		func() { f.must(f.drain()) },
		func() { f.must(d.Zero(2*blockBytes, 5<<20)) },
		func() { f.must(d.CopyFrom(d, 0, 2<<20-blockBytes, 2*blockBytes)) },
		func() { f.must(f.SetPoolNote("key", []byte("value"))) },
		func() { f.must(f.SetObjectives("v", ObjectiveChanges{Compression: new(false)})) },
		func() { f.must(d.Close()); f.must(f.Rollback("v@s")) },
		func() { f.must(f.finishDeletes(t.Context(), nil)) },
		func() {
			v := f.volumes.byName["v"]
			f.journal.logGraft(v, v.snapshots[0], 0)
			f.journal.logObject(&chunkmap.Slab{ID: f.ids.newSlab(), Filled: blockBytes, Object: &chunkmap.Object{Locator: []byte("key")}})
		},
	} {
		from := f.journal.head
		change()
		f.must(f.flush())
		_, err := f.journal.ring.Replay(from, from, f.journal.head, func(_ journal.Position, record []byte) error {
			in := fields.NewReader(record)
			ops = append(ops, in.Bytes()...)
			r.records = append(r.records, slices.Concat(fields.AppendBytes(nil, ops), in.Take(in.Len())))
			return nil
		})
		f.must(err)
	}
	return r
}

// replay applies a record to the pool in memory. If that is accepted, every count must come back to zero.
func (r *replayRig) replay(t *testing.T, record []byte) error {
	p, _, err := load(r.members, r.options, r.index.open)
	if err != nil {
		t.Fatal(err)
	}
	if err := p.replayRecord(record, true); err != nil {
		return err
	}
	if err := p.do(func() error { _, err := p.liveSlots(p.stage.chunks); return err }); err != nil {
		t.Fatal(err)
	}
	for _, v := range p.volumes.byID {
		if err := p.replayClear(v, 0, tree.MaxBlocks, pointer.Hole); err != nil {
			t.Fatal(err)
		}
	}
	if slabs := p.chunks.Slabs; len(slabs.All()) > 0 || slabs.LiveBytes() != 0 || slices.ContainsFunc(p.regions.all, func(r *region) bool { return r.extents != 0 }) {
		t.Fatalf("with every tree empty, %d slabs have %d live bytes, or a region has extents", len(slabs.All()), slabs.LiveBytes())
	}
	return nil
}

func TestReplayTakesOrRefusesEachSpoiledOp(t *testing.T) {
	r := newReplayRig(t)
	for i, record := range r.records {
		if err := r.replay(t, record); err != nil {
			t.Fatalf("record %d: %v", i, err)
		}
	}
	longAndSerial(t)
	last, refused := r.records[len(r.records)-1], 0
	for at := range last {
		for _, b := range []byte{0, last[at] + 1, last[at] ^ 0x10} {
			spoiled := bytes.Clone(last)
			if spoiled[at] = b; r.replay(t, spoiled) != nil {
				refused++
			}
		}
	}
	if refused == 0 {
		t.Error("none was refused")
	}
}

// The input is a record whose frames have verified.
func FuzzRecord(f *testing.F) {
	r := newReplayRig(f)
	for _, record := range r.records {
		f.Add(record)
	}
	f.Fuzz(func(t *testing.T, record []byte) {
		_ = r.replay(t, record) // It may be refused.
	})
}

func FuzzRoot(f *testing.F) {
	f.Add(root{ids: counters{1, 2, 3, 4, 5}, catalog: []byte("catalog"), mirror: []byte("mirror"), salt: 6, tail: 7, opsFrom: 8, end: journal.Open}.encode())
	f.Fuzz(func(t *testing.T, b []byte) {
		r, err := decodeRoot(b)
		if err != nil {
			return
		}
		if again, err := decodeRoot(r.encode()); err != nil || !bytes.Equal(again.encode(), r.encode()) {
			t.Errorf("%+v became %+v, %v", r, again, err)
		}
	})
}
