package catalog

import (
	"bytes"
	"errors"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/slabd/slabd/internal/simdev"
	"github.com/slabd/slabd/layout/internal/index"
	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/raid"
)

var quiet = slog.New(slog.DiscardHandler)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// listIndex is a sorted list that can lose its power at every entry.
type listIndex struct {
	machine *simdev.Machine
	entries []index.Entry
}

func (l *listIndex) find(key []byte) (int, bool) {
	return slices.BinarySearchFunc(l.entries, key, func(e index.Entry, key []byte) int { return bytes.Compare(e.Key, key) })
}

func (l *listIndex) Get(key []byte) ([]byte, error) {
	if i, ok := l.find(key); ok {
		return l.entries[i].Value, nil
	}
	return nil, nil
}

func (l *listIndex) Put(entries []index.Entry) error {
	for _, e := range entries {
		if err := l.machine.Step(); err != nil {
			return err
		}
		i, ok := l.find(e.Key)
		if ok {
			l.entries = slices.Delete(l.entries, i, i+1)
		}
		if e.Value != nil {
			l.entries = slices.Insert(l.entries, i, e)
		}
	}
	return nil
}

func (l *listIndex) Extend(tails []index.Entry, refused func(int)) (err error) {
	for i, e := range tails {
		if at, ok := l.find(e.Key); !ok || len(l.entries[at].Value)%3 == 0 {
			refused(i)
		} else if err == nil {
			err = l.Put([]index.Entry{{Key: e.Key, Value: slices.Concat(l.entries[at].Value, e.Value)}})
		}
	}
	return err
}

func (l *listIndex) Reset() (err error) {
	if err = l.machine.Step(); err == nil {
		l.entries = nil
	}
	return err
}

func (l *listIndex) View() index.View { return listView(slices.Clone(l.entries)) }
func (l *listIndex) Close() error     { return nil }

type listView []index.Entry

func (v listView) Close() {}

func (v listView) Scan(prefix []byte, visit func(key, value []byte) error) (err error) {
	for _, e := range v {
		if err == nil && bytes.HasPrefix(e.Key, prefix) {
			err = visit(e.Key, e.Value)
		}
	}
	return err
}

type model map[pages.Key][]byte

// rig is a catalog on one simulated device, and what it should hold.
type rig struct {
	*Store
	t       testing.TB
	machine *simdev.Machine
	members []raid.Member
	list    *listIndex
	random  *rand.Rand
	model   model
	// beforeWrite, if set, may fail the write of a segment.
	beforeWrite func(ofBase bool) error
}

func newRig(t testing.TB, seed uint64) *rig {
	m := simdev.NewMachine(seed)
	r := &rig{t: t, machine: m, list: &listIndex{machine: m}, random: rand.New(rand.NewPCG(1, 0)), model: model{}}
	r.members = []raid.Member{{Device: m.NewDevice(raid.MinDeviceBytes)}}
	pool, err := raid.Create(r.members, raid.Shape{Data: 1}, quiet)
	must(t, err)
	reference, err := Create(r.configFor(pool))
	must(t, errors.Join(err, pool.Commit(reference)))
	r.restart()
	return r
}

func (r *rig) configFor(pool *raid.Pool) Config {
	return Config{Pool: pool, SegmentBytes: 2000, Log: quiet, Write: func(data []byte, tag raid.Tag, ofBase bool) (raid.Placement, error) {
		if r.beforeWrite != nil {
			if err := r.beforeWrite(ofBase); err != nil {
				return raid.Placement{}, err
			}
		}
		return pool.Write(raid.SSD, data, raid.Hardened, tag)
	}}
}

func (r *rig) openPool() *raid.Pool {
	r.machine.Reboot()
	pool, err := raid.Open(r.members, raid.OpenOptions{Log: quiet})
	must(r.t, err)
	return pool
}

// open reboots, and stops short of UseIndex.
func (r *rig) open() {
	pool := r.openPool()
	s, err := Open(r.configFor(pool), pool.Payload())
	must(r.t, errors.Join(err, pool.Start(pool.Payload(), false)))
	r.Store = s
}

func (r *rig) restart() {
	r.t.Helper()
	r.open()
	must(r.t, r.UseIndex(r.list, nil))
}

// change makes, edits and deletes some entries, and returns the model after that.
func (r *rig) change() (changes []pages.Change, next model) {
	next = maps.Clone(r.model)
	for _, n := range r.random.Perm(12)[:6] {
		key := pages.Key{Kind: pages.Tree + pages.Kind(n%2), Origin: 9, ID: uint64(n)}
		value := bytes.Repeat([]byte{byte(n)}, []int{r.random.IntN(1500) + 1, 1500}[n%2])
		copy(value, r.model[key])
		value[r.random.IntN(len(value))]++
		if next[key] = value; r.random.IntN(4) == 0 {
			delete(next, key)
		}
		changes = append(changes, pages.Change{Key: key, Old: r.model[key], New: next[key]})
	}
	return changes, next
}

func (r *rig) commit(times int) {
	r.t.Helper()
	for range times {
		changes, next := r.change()
		must(r.t, r.Commit(changes, r.config.Pool.Commit))
		r.model = next
	}
}

// check compares the catalog with the model, and counts its rebuilds since it was opened.
func (r *rig) check(rebuilds int) {
	r.t.Helper()
	got := model{}
	for kind := pages.Volume; kind < pages.Kinds; kind++ {
		all, err := r.Load(kind)
		must(r.t, err)
		for _, c := range all {
			got[c.Key], err = r.Get(c.Key)
			if err != nil || !bytes.Equal(got[c.Key], c.New) {
				r.t.Fatalf("Get and Load disagree on %s: %v", c.Key, err)
			}
		}
	}
	if !maps.EqualFunc(got, r.model, bytes.Equal) {
		r.t.Fatalf("its %d entries differ from the model's %d", len(got), len(r.model))
	}
	if r.rebuilds != rebuilds {
		r.t.Fatalf("%d rebuilds, want %d", r.rebuilds, rebuilds)
	}
}

// checkStreams shows that the pool alone holds the model.
func (r *rig) checkStreams() {
	r.t.Helper()
	r.list.entries = nil
	r.restart()
	r.check(1)
}

func (r *rig) checkNoLeak() {
	r.t.Helper()
	if s := r.config.Pool.Space(raid.SSD); s.TotalBytes-s.FreeBytes != r.SpaceBytes() {
		r.t.Fatalf("%d bytes are in use, and the catalog has %d", s.TotalBytes-s.FreeBytes, r.SpaceBytes())
	}
}
