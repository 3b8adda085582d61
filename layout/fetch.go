package layout

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/raid"
)

var errWouldWait = errors.New("the request would have to wait")

// fetching is the plan for reading the blocks that some pointers stand for.
type fetching struct {
	pointers []pointer.Pointer
	wanted   []wanted
	slow     [][]wanted
}

// wanted is a slot of a pinned slab, and where its block goes.
type wanted struct {
	chunkmap.Location
	checksum uint64
	out      []byte
}

var fetchings = sync.Pool{New: func() any { return new(fetching) }}

// fetch fills out with the blocks of the pointers that a step chooses.
func (p *Pool) fetch(out []byte, wait bool, choose func([]pointer.Pointer) error) error {
	f := fetchings.Get().(*fetching)
	defer fetchings.Put(f)
	f.pointers = slices.Grow(f.pointers[:0], len(out)/blockBytes)[:len(out)/blockBytes]
	err := p.attempt(wait, func() error {
		p.background.reads++
		if err := choose(f.pointers); err != nil {
			return err
		}
		return p.plan(f, out)
	})
	if err == nil {
		for i, to := range f.pointers {
			if to.Kind != pointer.Block {
				clear(out[i*blockBytes:][:blockBytes])
			}
		}
		err = f.read(p.raid, wait)
		for i, w := range f.wanted {
			if errors.Is(err, raid.ErrCorrupt) && readRun(p.raid, f.wanted[i:i+1], true) != nil {
				p.noteLost(w.Slab.ID, slab.Slot{Offset: w.Offset, Length: w.Length, Checksum: w.checksum})
			}
			w.Slab.Unpin()
		}
	}
	clear(f.wanted)
	return err
}

// plan copies the blocks that are staged, and locates and pins the others.
func (p *Pool) plan(f *fetching, out []byte) (missed error) {
	f.wanted = f.wanted[:0]
	for i, to := range f.pointers {
		if to.Kind != pointer.Block {
			continue
		}
		into := out[i*blockBytes:][:blockBytes]
		switch location, err := p.chunks.Locate(to); {
		case err != nil:
			missed = err
		case location.Slab != nil:
			f.wanted = append(f.wanted, wanted{location, to.Value, into})
		case p.stage.block(to) != nil:
			copy(into, p.stage.block(to)[:])
		default:
			return fmt.Errorf("the block was lost with the journal: %w", raid.ErrCorrupt)
		}
	}
	for i := 0; i < len(f.wanted) && missed == nil; i++ {
		f.wanted[i].Slab.Pin()
	}
	return missed
}

// read takes from the kernel's cache what is there, and then waits for the rest side by side.
func (f *fetching) read(pool *raid.Pool, wait bool) error {
	slices.SortFunc(f.wanted, func(a, b wanted) int {
		return cmp.Or(cmp.Compare(a.Slab.ID, b.Slab.ID), cmp.Compare(a.Offset, b.Offset))
	})
	f.slow = f.slow[:0]
	for rest := f.wanted; len(rest) > 0; {
		run := rest[:runLength(rest)]
		rest = rest[len(run):]
		if wait && len(run) == len(f.wanted) {
			return readRun(pool, run, true)
		}
		if readRun(pool, run, false) != nil {
			if !wait {
				return errWouldWait
			}
			f.slow = append(f.slow, run)
		}
	}
	if len(f.slow) == 0 {
		return nil
	}
	var group errgroup.Group
	group.SetLimit(pool.Concurrency())
	for _, run := range f.slow {
		group.Go(func() error { return readRun(pool, run, true) })
	}
	return group.Wait()
}

// runLength is how many slots one request should read. On HDDs, reading through
// gaps costs less than seeking, as the layout score assumes.
func runLength(sorted []wanted) int {
	first, end := sorted[0], sorted[0].Offset
	for n, w := range sorted {
		near := w.Slab.Placement.Tier() == raid.HDD && w.Offset < first.Offset+hddReadBytes
		if w.Slab != first.Slab || w.Offset > end && !near {
			return n
		}
		end = w.Offset + uint32(w.Length)
	}
	return len(sorted)
}

// runReader verifies the slots of one request, and puts their blocks in place.
type runReader struct {
	run     []wanted
	scratch []byte
}

var runReaders = sync.Pool{New: func() any { return new(runReader) }}

func readRun(pool *raid.Pool, run []wanted, wait bool) (err error) {
	r := runReaders.Get().(*runReader)
	r.run = run
	buf := r.buffer()
	if placement, offset := run[0].Slab.Placement, int64(run[0].Offset); wait {
		err = pool.Read(placement, offset, buf, r)
	} else if !pool.TryRead(placement, offset, buf, r) {
		err = errWouldWait
	}
	r.run = nil
	runReaders.Put(r)
	return err
}

// buffer is the caller's own memory, if the slots are raw and lie as their blocks do.
func (r *runReader) buffer() []byte {
	_, length := r.Span(len(r.run) - 1)
	if buf := r.run[0].out; length == len(r.run)*blockBytes && cap(buf) >= length {
		inPlace := true
		for i, w := range r.run {
			from, _ := r.Span(i)
			inPlace = inPlace && w.Length == blockBytes && from == i*blockBytes && &w.out[0] == &buf[:length][from]
		}
		if inPlace {
			return buf[:length]
		}
	}
	r.scratch = slices.Grow(r.scratch[:0], length)
	return r.scratch[:length]
}

func (r *runReader) Pieces() int { return len(r.run) }

func (r *runReader) Span(i int) (from, to int) {
	from = int(r.run[i].Offset - r.run[0].Offset)
	return from, from + int(r.run[i].Length)
}

func (r *runReader) Verify(i int, stored []byte) bool {
	out := r.run[i].out
	if len(stored) == blockBytes && &stored[0] != &out[0] {
		copy(out, stored)
	}
	return slab.Expand(out, stored, r.run[i].checksum)
}
