package layout

import (
	"context"
	"slices"
	"testing"
)

// watch lists the states that an activity is seen in at the devices' calls, while work runs.
func (f *fixture) watch(kind string, work func() error) (seen []Activity) {
	f.t.Helper()
	f.machine.BeforeIO = func() {
		seen = append(seen, slices.DeleteFunc(f.Activities(), func(a Activity) bool { return a.Kind != kind })...)
	}
	f.must(work())
	f.machine.BeforeIO = nil
	return slices.Compact(seen)
}

func TestTheMoverShowsItsProgress(t *testing.T) {
	f := smallPool(t)
	d := f.create("v", 1<<30)
	f.put(d, noise(1, 32<<20), 0)
	f.wait()
	for at := int64(0); at < 32<<20; at += 4 * blockBytes {
		f.must(d.Trim(at, 3*blockBytes))
	}
	idle := &housekeeper{pool: f.Pool, changes: f.background.changes}
	seen := f.watch("mover", func() error { return idle.move(context.Background()) })
	if !slices.ContainsFunc(seen, func(a Activity) bool { return a.DoneBytes > 0 && a.DoneBytes < 8<<20 && a.TotalBytes>>20 == 8 }) {
		t.Errorf("the mover was seen at %v", seen)
	}
	if c := f.Counters(); c.MoverBacklogBytes != 0 || c.MovedBytes>>20 != 8 || c.ReclaimedBytes>>20 != 24 {
		t.Errorf("in the end: %+v", c)
	}
}

func TestDestagingShowsItsProgress(t *testing.T) {
	const length = 3 * destageBlocks * blockBytes
	f := roomyPool(t)
	d, _ := f.assimilate("v", length, nil)
	f.put(d, noise(1, length), 0)
	seen := f.watch("destage", func() error { return f.Destage(context.Background(), "v", nil) })
	if !slices.Contains(seen, Activity{"destage", "v", length / 3, length}) {
		t.Errorf("destaging was seen at %v", seen)
	}
	if s := f.Sources()[0]; s.DestagedBytes != length || s.StagedBytes != 0 {
		t.Errorf("in the end: %+v", s)
	}
}
