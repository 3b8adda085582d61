package catalog

import (
	"slices"
	"testing"

	"github.com/slabd/slabd/internal/simdev"
	"github.com/slabd/slabd/layout/internal/index"
	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/layout/internal/patch"
)

func TestCutAtEachStepOfALongCatchUpOrARebuild(t *testing.T) {
	for rebuilds := range 2 {
		for call, done := 1, false; !done; call++ {
			r := newRig(t, 1)
			r.commit(2)
			behind := slices.Clone(r.list.entries)
			r.commit(3)
			if r.list.entries = behind; rebuilds > 0 {
				r.list.entries = nil
			}
			r.open()
			r.machine.CutAfter(call)
			if done = r.UseIndex(r.list, nil) == nil; !done {
				r.restart()
			}
			r.check(rebuilds)
		}
	}
}

func TestIndexOfAnotherPoolOrTimeIsRebuilt(t *testing.T) {
	for name, mislead := range map[string]func(r *rig){
		"another pool": func(r *rig) {
			other := newRig(t, 1)
			other.commit(3)
			r.list.entries = other.list.entries
		},
		"a point that did not last": func(r *rig) {
			device, kept := r.members[0].Device.(*simdev.Device).Clone(), r.model
			r.commit(1)
			r.members[0].Device, r.model = device, kept
		},
		"older than the base": func(r *rig) {
			old := slices.Clone(r.list.entries)
			r.commit(1)
			must(t, r.Rebase(t.Context()))
			r.commit(1)
			r.list.entries = old
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 1)
			r.commit(2)
			mislead(r)
			r.restart()
			r.check(1)
		})
	}
}

func TestEntriesThatMissTheDigestAreRebuilt(t *testing.T) {
	other := patch.Append(nil, nil, []byte("whole, but wrong"))
	for name, harm := range map[string]func(e index.Entry) index.Entry{
		"missing": func(e index.Entry) index.Entry { return index.Entry{Key: e.Key} },
		"stale":   func(e index.Entry) index.Entry { return index.Entry{Key: e.Key, Value: other} },
		"cut":     func(e index.Entry) index.Entry { return index.Entry{Key: e.Key, Value: e.Value[:5]} },
		"bad key": func(e index.Entry) index.Entry { return index.Entry{Key: e.Key[:5], Value: other} },
		"extra": func(index.Entry) index.Entry {
			return index.Entry{Key: pages.Key{Kind: pages.Slab}.Append(nil), Value: other}
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 1)
			r.commit(2)
			r.restart()
			must(t, r.list.Put([]index.Entry{harm(r.list.entries[1])}))
			r.check(1)
		})
	}
}

func TestGetRebuildsADamagedIndex(t *testing.T) {
	r := newRig(t, 1)
	r.commit(2)
	e := &r.list.entries[1]
	key := pages.DecodeKey(e.Key)
	e.Value = e.Value[:5]
	if got, err := r.Get(key); err != nil || !slices.Equal(got, r.model[key]) {
		t.Errorf("%d bytes, %v", len(got), err)
	}
}

// Such an entry weighs nothing, so no digest would keep it out of a new base.
func TestEntryWithNoPatchStaysOutOfTheBase(t *testing.T) {
	for _, chain := range [][]byte{{}, link(nil), {9}} {
		r := newRig(t, 1)
		r.commit(2)
		must(t, r.list.Put([]index.Entry{{Key: pages.Key{Kind: pages.Slab}.Append(nil), Value: chain}}))
		r.WantRebase()
		must(t, r.Rebase(t.Context()))
		r.commit(1)
		r.checkStreams()
	}
}
