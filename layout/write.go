package layout

import (
	"bytes"
	"errors"
	"slices"
	"sync"

	"github.com/slabd/slabd/layout/internal/pointer"
)

// write puts b into a volume.
func (p *Pool) write(v *volume, b []byte, offset int64, wait bool) error {
	for len(b) > 0 {
		at, skip := offset/blockBytes, int(offset%blockBytes)
		var n int
		var err error
		if skip > 0 || len(b) < blockBytes {
			n = min(len(b), blockBytes-skip)
			err = p.update(v, offset, n, wait, terms{}, func(current []byte) bool {
				copy(current, b)
				return true
			})
		} else {
			n = min(len(b)/blockBytes, p.sizes().pieceBlocks) * blockBytes
			err = p.writeBlocks(v, b[:n], at, wait, terms{})
		}
		if err != nil {
			return err
		}
		b, offset = b[n:], offset+int64(n)
	}
	return nil
}

// draft is the blocks that an update is working on, and the pointers that they had.
type draft struct {
	data     []byte
	pointers []pointer.Pointer
}

var drafts = sync.Pool{New: func() any { return new(draft) }}

// update changes a span of no more than a piece, atomically, as edit says from
// what it holds now. It takes no lock on the blocks: it reads, edits, and begins
// again if another write came between. If edit returns false, nothing is written.
func (p *Pool) update(v *volume, offset int64, length int, wait bool, t terms, edit func(current []byte) bool) error {
	first, skip := offset/blockBytes, int(offset%blockBytes)
	blocks := (skip + length + blockBytes - 1) / blockBytes
	d := drafts.Get().(*draft)
	defer drafts.Put(d)
	d.data = slices.Grow(d.data[:0], blocks*blockBytes)[:blocks*blockBytes]
	d.pointers = slices.Grow(d.pointers[:0], blocks)[:blocks]
	t.expected = d.pointers
	for {
		if v.foreign.Load() {
			t.destages = locked(p, func() uint64 { return p.destagesOf(v) })
		}
		if err := p.readBlocks(v, d.data, first, d.pointers, wait); err != nil || !edit(d.data[skip:][:length]) {
			return err
		}
		if err := p.writeBlocks(v, d.data, first, wait, t); !errors.Is(err, errChanged) {
			return err
		}
	}
}

// zeroPart zeroes part of one block.
func (p *Pool) zeroPart(v *volume, offset int64, length int) error {
	return p.update(v, offset, length, true, terms{forTrim: true}, func(current []byte) bool {
		needed := !bytes.Equal(current, zeros[:length])
		clear(current)
		return needed
	})
}

// writeBlocks writes whole blocks as one piece.
func (p *Pool) writeBlocks(v *volume, b []byte, first int64, wait bool, t terms) error {
	// The copy is made anew after each wait for room, so that waiting writers hold none.
	try := func() error {
		w := newPiece(first, t)
		defer w.recycle()
		w.add(b)
		if v.dedups.Load() {
			if err := p.findTwins(v, w, wait); err != nil {
				return err
			}
		}
		return p.attempt(wait, func() error { return p.put(v, w) })
	}
	if !wait {
		return try()
	}
	return p.persist(try)
}
