package layout

import (
	"slices"
	"sync"

	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/layout/internal/windows"
	"github.com/slabd/slabd/raid"
)

// runLength is how many slots one request should read. On HDDs, reading through
// gaps costs less than seeking, as the layout score assumes. In an object, the Cloud decides.
func runLength(sorted []wanted) int {
	first, end := sorted[0], sorted[0].Offset
	for n, w := range sorted {
		near := w.Remote() || w.Slab.Tier() == raid.HDD && w.Offset < end+hddReadBytes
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
	return slab.Expand(out, stored, r.run[i].to.Value)
}

// readOnward serves a stream's short run on HDD out of a read of the length that
// the layout score assumes, and reports whether it could. The blocks that were
// rewritten for a floor lie end to end, so the rest is what the stream needs next.
func (p *Pool) readOnward(run []wanted) bool {
	const leastSlots = 8 // Fewer are strays, whose neighbours are of no use.
	r, s := runReader{run: run}, run[0].Slab
	_, length := r.Span(len(run) - 1)
	if s.Tier() != raid.HDD || len(run) < leastSlots || length > hddReadBytes/2 {
		return false
	}
	want := windows.Span{Slab: uint64(s.ID), Offset: int64(run[0].Offset), Length: int64(length)}
	return p.windows.Use(want, min(hddReadBytes, s.Placement.Len()-want.Offset), func(b []byte) {
		// With no slots to verify, a failure shows as bytes that fail below, and the caller reads again.
		_ = p.raid.Read(s.Placement, want.Offset, b, &runReader{})
	}, func(b []byte) bool {
		for i := range run {
			if from, to := r.Span(i); !r.Verify(i, b[from:to]) {
				return false
			}
		}
		return true
	})
}
