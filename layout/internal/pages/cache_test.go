package pages

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/slabd/slabd/layout/internal/patch"
)

const (
	valueBytes = 1024
	limitBytes = 4 * (valueBytes + pageOverhead)
)

// fixture is a cache of four pages. Its backing holds the first byte of each.
type fixture struct {
	*Cache
	mu      sync.Mutex
	backing map[uint64]byte
	fetches int
	// gate, if set, holds each fetch until it is given its result.
	gate chan error
}

func newFixture() *fixture {
	f := &fixture{backing: map[uint64]byte{}}
	f.Cache = New(limitBytes, &f.mu, func(key Key) ([]byte, error) {
		var err error
		if f.gate != nil {
			err = <-f.gate
		}
		f.mu.Lock()
		defer f.mu.Unlock()
		f.fetches++
		if first, ok := f.backing[key.ID]; ok && err == nil {
			return valueOf(first), nil
		}
		return nil, err
	})
	for id := range uint64(50) {
		f.backing[id] = byte(id)
	}
	return f
}

func valueOf(first byte) []byte { return append(make([]byte, 0, valueBytes), first) }

// with runs a step that needs all the pages at once.
func (f *fixture) with(use func(*Page), ids ...uint64) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.Do(func() (err error) {
		list := make([]*Page, len(ids))
		for i, id := range ids {
			var missed error
			list[i], missed = f.Find(Key{ID: id})
			err = errors.Join(err, missed)
		}
		for i := 0; i < len(list) && err == nil; i++ {
			use(list[i])
		}
		return err
	})
}

func (f *fixture) want(t *testing.T, id uint64, first byte) {
	t.Helper()
	var got []byte
	if err := f.with(func(p *Page) { got = p.Bytes() }, id); err != nil || got[0] != first {
		t.Errorf("page %d holds %v, %v; want %d", id, got, err, first)
	}
}

func TestCleanPagesStayWithinTheLimit(t *testing.T) {
	f := newFixture()
	for id := range uint64(50) {
		if f.want(t, id, byte(id)); f.bytes > limitBytes {
			t.Fatalf("%d bytes after page %d", f.bytes, id)
		}
	}
	if f.want(t, 49, 49); f.fetches != 50 {
		t.Errorf("%d fetches", f.fetches)
	}
}

func TestStepMayNeedMoreThanTheLimit(t *testing.T) {
	f := newFixture()
	f.mu.Lock()
	defer f.mu.Unlock()
	err := f.Do(func() (err error) {
		for id := uint64(0); id < 20 && err == nil && f.fetches < 100; id++ {
			_, err = f.Get(Key{ID: id})
		}
		return err
	})
	if err != nil || f.fetches != 20 {
		t.Errorf("%d fetches, %v", f.fetches, err)
	}
	if err := f.Try(func() error { return nil }); err != nil || f.bytes > limitBytes {
		t.Errorf("%d bytes stay pinned, %v", f.bytes, err)
	}
}

// The backing learns of changes only just before their release, so a page that
// is evicted too soon reads back old.
func TestChangesAgainstAModel(t *testing.T) {
	f, random := newFixture(), rand.New(rand.NewPCG(1, 0))
	model := map[uint64]byte{}
	for id, first := range f.backing {
		model[id] = first
	}
	work := func() {
		id := random.Uint64N(60)
		err := f.with(func(p *Page) {
			if want, ok := model[id]; ok != (p != nil) || ok && p.Bytes()[0] != want {
				t.Fatalf("page %d is %+v, want %d, %v", id, p, want, ok)
			}
			switch action := random.IntN(6); {
			case p == nil:
				model[id] = f.Create(Key{ID: id}, valueOf(1)).Bytes()[0]
			case action == 0:
				f.Replace(p, nil)
				delete(model, id)
			case action < 3:
				f.Edit(p, 0, 1)[0]++
				model[id]++
			}
		}, id)
		if err != nil {
			t.Fatal(err)
		}
	}
	for round := range 300 {
		changes, release := f.Freeze()
		for i := 0; i < 30 && round < 299; i++ {
			work()
		}
		for _, c := range changes {
			var old []byte
			if first, ok := f.backing[c.Key.ID]; ok {
				old = valueOf(first)
			}
			expectChange(t, c, old)
			if delete(f.backing, c.Key.ID); c.New != nil {
				f.backing[c.Key.ID] = c.New[0]
			}
		}
		release()
	}
	f.limit = 0
	if err := f.Try(func() error { return nil }); err != nil || f.bytes != 0 || f.DirtyBytes() != 0 || len(f.pages) != 0 {
		t.Errorf("%d pages and %d bytes cannot be evicted, %v", len(f.pages), f.bytes, err)
	}
}

// expectChange checks that a change leads from an old value to its new one.
func expectChange(t *testing.T, c Change, old []byte) {
	t.Helper()
	var scale Scale
	if was, _ := scale.Weigh(c); was != scale.weigh(c.Key, old) {
		t.Fatalf("%+v does not weigh what %x did", c, old)
	}
	if got, err := patch.Apply(bytes.Clone(old), c.AppendPatch(nil)); err != nil || !bytes.Equal(got, c.New) || (got == nil) != (c.New == nil) {
		t.Fatalf("%x is patched to %x, %v; want %x", old, got, err, c.New)
	}
}

func TestAnyRunOfEditsMakesItsPatch(t *testing.T) {
	f, random := newFixture(), rand.New(rand.NewPCG(1, 0))
	scribble := func(b []byte) []byte {
		for i := range b {
			b[i] = byte(random.IntN(8) / 7 * random.IntN(256))
		}
		return b
	}
	var p *Page
	var old []byte
	var remade bool
	for range 20_000 {
		estimate := f.PatchBytes()
		changes, release := f.Freeze()
		if len(changes) > 0 && !remade && int64(len(changes[0].AppendPatch(nil))) > estimate*5/4 {
			t.Fatalf("a patch of %d bytes was put at %d", len(changes[0].AppendPatch(nil)), estimate)
		}
		remade = false
		for range random.IntN(5) {
			switch action := random.IntN(12); {
			case p == nil || p.Bytes() == nil:
				p, remade = f.Create(Key{ID: 99}, scribble(make([]byte, 1+random.IntN(1200)))), true
			case action == 0:
				f.Replace(p, nil)
			case action < 3:
				next := make([]byte, 1+random.IntN(1200))
				copy(next, p.Bytes())
				f.Replace(p, next)
			case action < 5:
				scribble(f.Extend(p, random.IntN(20)))
			default:
				at := random.IntN(len(p.Bytes()))
				scribble(f.Edit(p, at, random.IntN(len(p.Bytes())-at+1)>>random.IntN(8)))
			}
		}
		for _, c := range changes {
			expectChange(t, c, old)
			old = bytes.Clone(c.New)
		}
		if release(); p != nil && f.pages[p.key] == p && f.bytes != int64(cap(p.data))+pageOverhead {
			t.Fatalf("%d bytes are counted for a page of %d", f.bytes, cap(p.data))
		}
	}
}

func TestConcurrentMissesShareOneFetch(t *testing.T) {
	for _, result := range []error{nil, errors.New("fetch failed")} {
		synctest.Test(t, func(t *testing.T) {
			f := newFixture()
			f.want(t, 1, 1)
			f.gate = make(chan error)
			var wg sync.WaitGroup
			for range 5 {
				wg.Go(func() {
					if err := f.with(func(*Page) {}, 7, 7); !errors.Is(err, result) {
						t.Errorf("got %v, want %v", err, result)
					}
				})
			}
			synctest.Wait()
			f.want(t, 1, 1) // The load holds up no other page.
			f.gate <- result
			wg.Wait()
			close(f.gate)
			if f.fetches != 2 {
				t.Errorf("%d fetches", f.fetches)
			}
			f.want(t, 7, 7) // A failure is not cached.
		})
	}
}

func TestStoredKeysSortAsTheirNumbers(t *testing.T) {
	var last []byte
	for _, key := range []Key{{Volume, 0, 255}, {Volume, 0, 256}, {Tree, 255, 1 << 47}, {Tree, 256, 0}, {Chunk, 0, 0}} {
		b := key.Append(nil)
		if len(b) != KeyBytes || DecodeKey(b) != key || bytes.Compare(last, b) >= 0 {
			t.Errorf("%s is %x, after %x", key, b, last)
		}
		last = b
	}
}
