package layout

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/slabd/slabd/layout/internal/index"
	"github.com/slabd/slabd/raid"
)

// slowDevice lets a pool overlap its calls, and can hold reads up.
type slowDevice struct {
	raid.Device
	gate *atomic.Pointer[func()]
}

func (d slowDevice) TryRead(p []byte, offset int64) bool {
	return d.gate.Load() == nil && d.Device.TryRead(p, offset)
}

func (d slowDevice) Read(p []byte, offset int64) error {
	if hold := d.gate.Swap(nil); hold != nil {
		(*hold)()
	}
	return d.Device.Read(p, offset)
}

// goLive reopens the pool as a server would have it, with Badger and background work.
func (f *fixture) goLive() (gate *atomic.Pointer[func()]) {
	f.t.Helper()
	f.must(f.Close())
	gate = new(atomic.Pointer[func()])
	for i, d := range f.devices {
		f.members[i].Device = slowDevice{d, gate}
	}
	f.options.IndexDir = f.t.TempDir()
	f.openLive()
	return gate
}

func (f *fixture) openLive() {
	f.t.Helper()
	p, err := Open(f.members, f.options)
	f.must(err)
	f.Pool = p
}

// stamped is a block that names itself and its version.
func stamped(b []byte, block int, version uint32) []byte {
	random := rand.NewPCG(uint64(block), uint64(version))
	for i := 0; i < blockBytes; i += 8 {
		binary.LittleEndian.PutUint64(b[i:], random.Uint64())
	}
	binary.LittleEndian.PutUint32(b, version)
	return b
}

// host writes rising versions of its own blocks, and knows which are flushed.
type host struct {
	first            int
	current, flushed []uint32
}

func (h *host) work(d *Disk, random *rand.Rand, requests int) error {
	buf, got := make([]byte, blockBytes), make([]byte, blockBytes)
	for range requests {
		i := random.IntN(len(h.current))
		at := int64(h.first+i) * blockBytes
		switch n := random.IntN(200); {
		case n == 0:
			if err := d.Sync(); err != nil {
				return err
			}
			copy(h.flushed, h.current)
		case n < 50 && h.current[i] > 0:
			if _, err := d.ReadAt(got, at); err != nil {
				return err
			}
			if !bytes.Equal(got, stamped(buf, h.first+i, h.current[i])) {
				return fmt.Errorf("%w: block %d", errWrongData, h.first+i)
			}
		default:
			h.current[i]++
			if _, err := d.WriteAt(stamped(buf, h.first+i, h.current[i]), at); err != nil {
				return err
			}
		}
	}
	return nil
}

func (h *host) recover(d *Disk) error {
	buf, got := make([]byte, blockBytes), make([]byte, blockBytes)
	for i := range h.current {
		if _, err := d.ReadAt(got, int64(h.first+i)*blockBytes); err != nil {
			return err
		}
		version, want := binary.LittleEndian.Uint32(got), zeros[:]
		if version > 0 {
			want = stamped(buf, h.first+i, version)
		}
		if version < h.flushed[i] || version > h.current[i] || !bytes.Equal(got, want) {
			return fmt.Errorf("%w: block %d is at version %d, flushed %d", errWrongData, h.first+i, version, h.flushed[i])
		}
		h.current[i], h.flushed[i] = version, version
	}
	return nil
}

func TestPowerCutsUnderConcurrentLoad(t *testing.T) {
	rounds, requests := 8, 4000
	if testing.Short() {
		rounds, requests = 3, 1500
	}
	f := newFixture(t, 2, raid.MinDeviceBytes, raid.Shape{Data: 1, Parity: 1})
	f.options.CacheBytes = 1 << 20
	f.goLive()
	const hostCount = 8
	blocks := int(f.Status().CapacityBytes*8/10/blockBytes) / hostCount
	f.must(f.create("v", int64(hostCount*blocks)*blockBytes).Close())
	var hosts []*host
	for i := range hostCount {
		hosts = append(hosts, &host{i * blocks, make([]uint32, blocks), make([]uint32, blocks)})
	}
	for round := range rounds {
		if round%2 == 1 {
			f.machine.CutAfter(100 + 211*round)
		}
		var group errgroup.Group
		for i, h := range hosts {
			d := f.attach("v")
			group.Go(func() error { return h.work(d, rand.New(rand.NewPCG(uint64(round), uint64(i))), requests) })
		}
		group.Go(func() error { return f.Reclaim(context.Background(), nil) })
		if err := group.Wait(); errors.Is(err, errWrongData) || err != nil && !f.machine.Off() {
			t.Fatalf("round %d: %v", round, err)
		}
		f.cutPower()
		f.must(f.Pool.index.Close())
		f.openLive()
		for _, h := range hosts {
			f.must(h.recover(f.attach("v")))
		}
	}
	f.must(f.Close())
	report, err := check(context.Background(), f.members, f.options, index.Open, nil)
	if err != nil || len(report.Problems) > 0 {
		t.Fatal(err, report.Problems)
	}
}

func TestSectorWritesIntoOneBlockAllLand(t *testing.T) {
	f := smallPool(t)
	f.goLive()
	d, want := f.create("v", 1<<20), noise(0, 3*blockBytes)
	f.put(d, want, 0)
	for round := range 100 {
		if round%10 == 0 {
			f.wait() // So that the block has to be read from a slab.
		}
		copy(want[blockBytes:], noise(uint64(round+1), blockBytes))
		var group errgroup.Group
		for at := blockBytes; at < 2*blockBytes; at += sectorBytes {
			group.Go(func() error {
				_, err := d.WriteAt(want[at:][:sectorBytes], int64(at))
				return err
			})
		}
		f.must(group.Wait())
		f.expect(d, want, 0)
	}
	f.must(f.Close())
}

func TestSlowReadHoldsUpNothingAndKeepsItsSlab(t *testing.T) {
	f := newFixture(t, 1, raid.MinDeviceBytes, raid.Shape{Data: 1})
	gate := f.goLive()
	d, old := f.create("v", 64<<20), noise(1, 64<<10)
	f.put(d, old, 0)
	f.wait()

	entered, leave := make(chan struct{}), make(chan struct{})
	hold := func() { close(entered); <-leave }
	gate.Store(&hold)
	got := make([]byte, len(old))
	var slow sync.WaitGroup
	var slowErr error
	slow.Go(func() { _, slowErr = d.ReadAt(got, 0) })
	<-entered

	// Meanwhile its slab dies, points are made, and the whole pool is written over.
	for round := range 8 {
		f.put(d, noise(uint64(2+round), 16<<20), 0)
		f.must(f.Reclaim(context.Background(), nil))
	}
	f.expect(d, noise(9, 1<<20), 0)
	close(leave)
	if slow.Wait(); slowErr != nil || !bytes.Equal(got, old) {
		t.Fatalf("the slow read lost its slab: %v", slowErr)
	}
	f.must(f.Close())
}
