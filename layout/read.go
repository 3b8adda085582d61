package layout

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/layout/internal/tree"
	"github.com/slabd/slabd/raid"
)

var errWouldWait = errors.New("the request would have to wait")

// reading is the plan for reading some blocks of one range.
type reading struct {
	out   []byte
	parts []part
	// first is the pointer of the first block.
	first pointer.Pointer

	// run is the parts that are being read at once, into out or into scratch.
	run     []part
	inPlace bool
	scratch []byte
}

// part is a block that is not in memory: a hole, or a slot of a pinned slab.
type part struct {
	chunkmap.Location
	checksum uint64
	at       int // in out
}

var readings = sync.Pool{New: func() any { return new(reading) }}

// read fills b from a volume.
func (p *Pool) read(v *volume, b []byte, offset int64, wait bool) error {
	for len(b) > 0 {
		at, skip := offset/blockBytes, int(offset%blockBytes)
		var n int
		var err error
		if skip > 0 || len(b) < blockBytes {
			whole := newBlock()
			_, err = p.readBlocks(v, whole[:], at, wait)
			n = copy(b, whole[skip:])
			blockPool.Put(whole)
		} else {
			n = pieceBlocks(at, len(b), maxPieceBlocks) * blockBytes
			_, err = p.readBlocks(v, b[:n], at, wait)
		}
		if err != nil {
			return err
		}
		b, offset = b[n:], offset+int64(n)
	}
	return nil
}

// pieceBlocks is how many whole blocks of a request one step takes.
func pieceBlocks(block int64, lengthBytes, limit int) int {
	return min(lengthBytes/blockBytes, limit, int(tree.RangeBlocks-block%tree.RangeBlocks))
}

// readBlocks reads whole blocks of one range, and returns the pointer of the first.
func (p *Pool) readBlocks(v *volume, out []byte, block int64, wait bool) (pointer.Pointer, error) {
	r := readings.Get().(*reading)
	r.out = out
	err := p.attempt(wait, func() error { return p.plan(r, v, block) })
	if err == nil {
		err = r.fetch(p.raid, wait)
		for i, part := range r.parts {
			if r.pins(i) {
				part.Slab.Unpin()
			}
		}
	}
	first := r.first
	clear(r.parts)
	r.out, r.run = nil, nil
	readings.Put(r)
	if err != nil && wait {
		err = fmt.Errorf("reading %d bytes at %d: %w", len(out), block*blockBytes, err)
	}
	return first, err
}

// plan copies the blocks that are staged, and locates and pins the others.
func (p *Pool) plan(r *reading, v *volume, block int64) (missed error) {
	stretch, err := p.forest.Find(&v.tree, block)
	if err != nil {
		return err
	}
	r.parts, r.first = r.parts[:0], stretch.At(block)
	for at := 0; at < len(r.out); at, block = at+blockBytes, block+1 {
		to := stretch.At(block)
		if to.Kind != pointer.Block {
			r.parts = append(r.parts, part{at: at})
			continue
		}
		location, err := p.chunks.Locate(to)
		switch {
		case err != nil:
			missed = err
		case location.Slab != nil:
			r.parts = append(r.parts, part{location, to.Value, at})
		case p.stage.block(to) != nil:
			copy(r.out[at:], p.stage.block(to)[:])
		default:
			return fmt.Errorf("the block was lost with the journal: %w", raid.ErrCorrupt)
		}
	}
	for i := 0; i < len(r.parts) && missed == nil; i++ {
		if r.pins(i) {
			r.parts[i].Slab.Pin()
		}
	}
	return missed
}

// pins reports whether a part begins a stretch of one slab.
func (r *reading) pins(i int) bool {
	return r.parts[i].Slab != nil && (i == 0 || r.parts[i].Slab != r.parts[i-1].Slab)
}

// fetch reads the parts, those that lie side by side in one request.
func (r *reading) fetch(pool *raid.Pool, wait bool) error {
	for rest := r.parts; len(rest) > 0; rest = rest[len(r.run):] {
		first := rest[0]
		if r.run = rest[:1]; first.Slab == nil {
			clear(r.out[first.at:][:blockBytes])
			continue
		}
		length := int(first.Length)
		for _, next := range rest[1:] {
			if next.Slab != first.Slab || next.Offset != first.Offset+uint32(length) {
				break
			}
			r.run, length = rest[:len(r.run)+1], length+int(next.Length)
		}
		var buf []byte
		if r.inPlace = length == len(r.run)*blockBytes && r.run[len(r.run)-1].at-first.at == length-blockBytes; r.inPlace {
			buf = r.out[first.at:][:length]
		} else {
			r.scratch = slices.Grow(r.scratch[:0], length)
			buf = r.scratch[:length]
		}
		if wait {
			if err := pool.Read(first.Slab.Placement, int64(first.Offset), buf, r); err != nil {
				return err
			}
		} else if !pool.TryRead(first.Slab.Placement, int64(first.Offset), buf, r) {
			return errWouldWait
		}
	}
	return nil
}

func (r *reading) Pieces() int { return len(r.run) }

func (r *reading) Span(i int) (from, to int) {
	from = int(r.run[i].Offset - r.run[0].Offset)
	return from, from + int(r.run[i].Length)
}

func (r *reading) Verify(i int, stored []byte) bool {
	out := r.out[r.run[i].at:][:blockBytes]
	if len(stored) == blockBytes && !r.inPlace {
		copy(out, stored)
	}
	return slab.Expand(out, stored, r.run[i].checksum)
}

// eachStretch visits a span in the longest stretches whose blocks are of one kind.
func (p *Pool) eachStretch(v *volume, offset, length int64, visit func(offset, length int64, kind pointer.Kind) bool) error {
	end, start, kind := offset+length, offset, pointer.Hole
	for offset < end {
		var next int64
		var found pointer.Kind
		err := p.do(func() error {
			next = offset / blockBytes
			stretch, err := p.forest.Find(&v.tree, next)
			if found = stretch.At(next).Kind; stretch.Uniform() {
				next = stretch.End
			}
			for next < stretch.End && next*blockBytes < end && stretch.At(next).Kind == found {
				next++
			}
			return err
		})
		if err != nil {
			return err
		}
		if found != kind && offset > start {
			if !visit(start, offset-start, kind) {
				return nil
			}
			start = offset
		}
		offset, kind = min(next*blockBytes, end), found
	}
	if end > start {
		visit(start, end-start, kind)
	}
	return nil
}
