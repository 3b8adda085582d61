package ranges

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/keys"
	"github.com/slabd/slabd/tiering/internal/object"
	"github.com/slabd/slabd/tiering/internal/store"
)

const latency = 30 * time.Millisecond

// rig is a slow store that has the same 4 MiB under every key.
type rig struct {
	Reader
	t           *testing.T
	source      Source
	codec       object.Codec
	blocks      []layout.ObjectBlock
	stored      []byte
	gets, bytes atomic.Int64
	// spoil, if set, is given zeros, and answers in place of the store.
	spoil func(data []byte) ([]byte, error)
}

func withRig(t *testing.T, test func(*rig)) {
	r := &rig{codec: object.NewCodec(keys.Key{}, object.Name{}), blocks: make([]layout.ObjectBlock, 1024)}
	noise := rand.NewChaCha8([32]byte{})
	for i := range r.blocks {
		r.blocks[i].Data = make([]byte, object.BlockBytes)
		_, _ = noise.Read(r.blocks[i].Data) // It never fails.
	}
	var err error
	if r.stored, err = r.codec.Encode([]layout.ObjectChunk{{Blocks: r.blocks}}); err != nil {
		t.Fatal(err)
	}
	r.source.Get = func(_ string, s store.Span) ([]byte, error) {
		r.gets.Add(1)
		r.bytes.Add(s.Length)
		time.Sleep(latency)
		if r.spoil != nil {
			return r.spoil(make([]byte, s.Length))
		}
		return r.stored[s.Offset:][:s.Length:s.Length], nil // Nothing here draws on what is recycled.
	}
	synctest.Test(t, func(t *testing.T) {
		r.t = t
		test(r)
		time.Sleep(time.Minute)
		for _, spans := range r.spans {
			if slices.ContainsFunc(spans, func(s *span) bool { return !s.ahead || s.readers > 0 }) {
				t.Error("a span is left that nothing will drop")
			}
		}
	})
}

func (r *rig) object(n int) Object { return Object{&r.source, fmt.Sprint(n)} }

func (r *rig) try(n int, numbers ...int) error {
	blocks := make([]layout.ObjectBlock, len(numbers))
	for i, number := range numbers {
		blocks[i] = layout.ObjectBlock{Extent: r.blocks[number].Extent, Data: make([]byte, object.BlockBytes)}
	}
	err := r.Read(r.t.Context(), r.object(n), r.codec, blocks)
	for i, number := range numbers {
		if err == nil && !bytes.Equal(blocks[i].Data, r.blocks[number].Data) {
			r.t.Errorf("block %d is wrong", number)
		}
	}
	return err
}

func (r *rig) read(n int, numbers ...int) {
	if err := r.try(n, numbers...); err != nil {
		r.t.Error(err)
	}
}

func (r *rig) wantGets(n int64) {
	r.t.Helper()
	if got := r.gets.Swap(0); got != n {
		r.t.Errorf("%d requests, want %d", got, n)
	}
}

func (r *rig) readAhead(n int) bool {
	return r.ReadAhead(r.object(n), r.blocks[0].Extent, r.blocks[1023].Extent)
}

func run(from, n int) (numbers []int) {
	for i := range n {
		numbers = append(numbers, from+i)
	}
	return numbers
}

func TestRequestsAreFew(t *testing.T) {
	withRig(t, func(r *rig) {
		r.read(0, 100)
		r.wantGets(1)
		if r.bytes.Load() > 33<<10 {
			t.Errorf("a block took %d bytes", r.bytes.Load())
		}
		r.read(0, 101, 101, 102)
		r.wantGets(0)
		r.read(1, append(run(0, 200), 215)...)
		r.wantGets(1)
		r.read(2, 0, 500)
		r.wantGets(2)
		var all sync.WaitGroup
		for i := range 8 {
			all.Go(func() { r.read(3, i) })
		}
		all.Wait()
		r.wantGets(1)
	})
}

func TestQueuedNeighboursAreMerged(t *testing.T) {
	withRig(t, func(r *rig) {
		var all sync.WaitGroup
		for i := range maxRequests {
			all.Go(func() { r.read(1+i, 0) })
		}
		synctest.Wait()
		for i := range 32 {
			all.Go(func() { r.read(0, 8*i) })
		}
		all.Wait()
		r.wantGets(maxRequests + 1)
	})
}

func TestStreamIsFetchedOnceAndInParallel(t *testing.T) {
	withRig(t, func(r *rig) {
		const objects = 28
		began, next := time.Now(), 0
		for n := range objects {
			for next < objects && r.readAhead(next) {
				next++
			}
			if r.aheadBytes > maxAheadBytes {
				t.Fatalf("%d bytes are held", r.aheadBytes)
			}
			for from := 0; from < 1024; from += 256 {
				r.read(n, run(from, 256)...)
			}
		}
		if took := time.Since(began); took > 2*latency || r.bytes.Load() > objects*int64(len(r.stored)) || r.aheadBytes != 0 {
			t.Errorf("%d bytes took %v, and %d are still held", r.bytes.Load(), took, r.aheadBytes)
		}
	})
}

func TestAbandonedStreamMakesRoom(t *testing.T) {
	withRig(t, func(r *rig) {
		n := 0
		for r.readAhead(n) {
			n++
		}
		if time.Sleep(keepUnread + 2*latency); n != maxAheadBytes/len(r.stored) || !r.readAhead(n) {
			t.Errorf("no room after %d objects", n)
		}
	})
}

func TestFailuresAreNotRemembered(t *testing.T) {
	withRig(t, func(r *rig) {
		away := errors.New("away")
		r.spoil = func([]byte) ([]byte, error) { return nil, away }
		if r.readAhead(0); !errors.Is(r.try(0, 0), away) {
			t.Error("the failure was not passed on")
		}
		time.Sleep(latency)
		synctest.Wait()
		r.spoil = func(data []byte) ([]byte, error) { return data, nil }
		if !errors.Is(r.try(0, 0), keys.ErrAltered) {
			t.Error("the damage was not seen")
		}
		r.spoil = func(data []byte) ([]byte, error) {
			r.spoil = nil
			return data, nil
		}
		r.read(0, 0)
	})
}

func TestRandomReadersAtOnce(t *testing.T) {
	withRig(t, func(r *rig) {
		var all sync.WaitGroup
		for seed := range uint64(80) {
			all.Go(func() {
				random := rand.New(rand.NewPCG(seed, 0))
				for range 10 {
					time.Sleep(time.Duration(random.Int64N(int64(latency))))
					n, from := random.IntN(4), random.IntN(900)
					if random.IntN(4) == 0 {
						r.ReadAhead(r.object(n), r.blocks[from].Extent, r.blocks[from+random.IntN(100)].Extent)
					} else {
						r.read(n, from, from+random.IntN(20), from+20+random.IntN(40))
					}
				}
			})
		}
		all.Wait()
	})
}
