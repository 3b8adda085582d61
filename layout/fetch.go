package layout

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/layout/internal/streams"
	"github.com/slabd/slabd/raid"
)

var errWouldWait = errors.New("the request would have to wait")

// fetching is the plan for reading the blocks that some pointers stand for.
type fetching struct {
	pointers []pointer.Pointer
	// forHost says that a host is waiting for the blocks, and random that they are part of no stream.
	forHost, random bool
	// ahead is a stream of a volume that may be about to reach the cloud.
	ahead  *streams.Stream
	volume *volume
	// lease is held if some of the pointers are foreign. They are then of the blocks from first on.
	lease lease
	first int64

	wanted, cached []wanted
	slow           [][]wanted
}

// wanted is a slot of a pinned slab, and where its block goes.
type wanted struct {
	chunkmap.Location
	to  pointer.Pointer
	out []byte
}

func (w wanted) compare(other wanted) int {
	return cmp.Or(cmp.Compare(w.Slab.ID, other.Slab.ID), cmp.Compare(w.Offset, other.Offset))
}

var fetchings = sync.Pool{New: func() any { return new(fetching) }}

// fetch fills out with the blocks of the pointers that a step chooses.
func (p *Pool) fetch(out []byte, wait bool, choose func(*fetching) error) error {
	f := fetchings.Get().(*fetching)
	defer fetchings.Put(f)
	*f = fetching{pointers: slices.Grow(f.pointers[:0], len(out)/blockBytes)[:len(out)/blockBytes], wanted: f.wanted, cached: f.cached[:0], slow: f.slow}
	err := p.attempt(wait, func() error {
		p.background.reads++
		if err := choose(f); err != nil {
			return err
		}
		return p.plan(f, out, wait)
	})
	planned := f.wanted
	defer clear(planned)
	if err != nil {
		return err
	}
	for i, to := range f.pointers {
		if to.Kind <= pointer.Zero {
			clear(out[i*blockBytes:][:blockBytes])
		}
	}
	if f.ahead != nil {
		p.readAhead(f.volume, f.ahead)
	}
	if l := f.lease; l.lun != nil {
		err = p.readForeign(l.source, l.lun, out, f.first, func(i int) bool { return f.pointers[i].Kind == pointer.Foreign })
		l.end()
	}
	if err == nil {
		p.readCached(f, wait)
		err = p.readWanted(f, wait)
	}
	if err == nil && f.forHost {
		p.noteRead(f, wait)
	}
	for i, w := range f.wanted {
		if errors.Is(err, raid.ErrCorrupt) && !w.Remote() && readRun(p.raid, f.wanted[i:i+1], true) != nil {
			p.noteLost(w.Slab.ID, slab.Slot{Offset: w.Offset, Length: w.Length, Checksum: w.to.Value})
		}
		w.Slab.Unpin()
	}
	for _, w := range f.cached {
		w.Slab.Unpin()
	}
	clear(f.cached)
	return err
}

// plan copies the blocks that are staged, and locates and pins the others.
func (p *Pool) plan(f *fetching, out []byte, wait bool) (missed error) {
	f.wanted = f.wanted[:0]
	if !wait && scattered(f.pointers) {
		return errWouldWait
	}
	foreign := false
	for i, to := range f.pointers {
		if to.Kind != pointer.Block {
			foreign = foreign || to.Kind == pointer.Foreign
			continue
		}
		into := out[i*blockBytes:][:blockBytes]
		switch location, err := p.chunks.Locate(to); {
		case err != nil:
			missed = err
		case location.Slab != nil:
			f.wanted = append(f.wanted, wanted{location, to, into})
		case p.stage.block(to) != nil:
			copy(into, p.stage.block(to)[:])
		default:
			return fmt.Errorf("the block was lost with the journal: %w", raid.ErrCorrupt)
		}
	}
	if missed != nil {
		return missed
	}
	if (foreign || f.ahead != nil) && !wait {
		return errWouldWait
	}
	if foreign {
		var err error
		if f.lease, err = p.leaseFor(f.volume); err != nil {
			return err
		}
	}
	var now chunkmap.Second
	if f.random {
		now = chunkmap.SecondOf(time.Now())
		f.volume.readAt = now
	}
	for _, w := range f.wanted {
		w.Slab.Pin()
		p.touch(w.Slab, now)
	}
	return nil
}

// scattered reports that blocks take so many reads that a worker should make
// them, on another processor than their connection's.
func scattered(pointers []pointer.Pointer) bool {
	const mostChunks = 32
	chunks := 0
	for i, to := range pointers {
		if to.Kind == pointer.Block && (i == 0 || to.ID != pointers[i-1].ID) {
			chunks++
		}
	}
	return chunks > mostChunks
}

// readWanted takes from the kernel's cache what is there, and then waits for the rest side by side.
func (p *Pool) readWanted(f *fetching, wait bool) error {
	slices.SortFunc(f.wanted, wanted.compare)
	f.slow = f.slow[:0]
	for rest := f.wanted; len(rest) > 0; {
		run := rest[:runLength(rest)]
		rest = rest[len(run):]
		if wait && len(run) == len(f.wanted) {
			return p.readSlowly(f, run)
		}
		if run[0].Remote() || readRun(p.raid, run, false) != nil {
			if !wait {
				return errWouldWait
			}
			f.slow = append(f.slow, run)
		}
	}
	if len(f.slow) == 0 {
		return nil
	}
	return p.inParallel(context.Background(), len(f.slow), p.raid.Concurrency(), func(i int) error { return p.readSlowly(f, f.slow[i]) })
}

func (p *Pool) readSlowly(f *fetching, run []wanted) (err error) {
	if run[0].Remote() {
		err = p.readObject(run)
	} else if !f.forHost || f.random || !p.readOnward(run) {
		err = readRun(p.raid, run, true)
	}
	// Dedup and upkeep, which name no volume, can do without the blocks.
	if err != nil && f.volume != nil {
		return p.readSpares(run, err)
	}
	return err
}
