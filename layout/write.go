package layout

import (
	"bytes"
	"errors"
	"sync"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/layout/internal/tree"
)

var (
	zeros      block
	errChanged = errors.New("the block changed meanwhile")
)

// piece is some whole blocks of one range, copied and checksummed, which one
// step puts into a volume. A block of zeros has no data.
type piece struct {
	slots    []stagedSlot
	stored   int
	pointers []pointer.Pointer
	terms
}

// terms are the conditions of a write.
type terms struct {
	// If guarded, the first block must still have the expected pointer.
	guarded  bool
	expected pointer.Pointer
	// forTrim lets a write go a little past the capacity.
	forTrim bool
}

var pieces = sync.Pool{New: func() any { return new(piece) }}

// write puts b into a volume.
func (p *Pool) write(v *volume, b []byte, offset int64, wait bool) error {
	for len(b) > 0 {
		at, skip := offset/blockBytes, int(offset%blockBytes)
		var n int
		var err error
		if skip > 0 || len(b) < blockBytes {
			n = min(len(b), blockBytes-skip)
			err = p.writePart(v, b[:n], offset, wait, terms{})
		} else {
			n = pieceBlocks(at, len(b), p.sizes.pieceBlocks) * blockBytes
			err = p.writeBlocks(v, b[:n], at, wait, terms{})
		}
		if err != nil {
			return err
		}
		b, offset = b[n:], offset+int64(n)
	}
	return nil
}

// writePart changes part of one block. It takes no lock on the block: it reads,
// merges, and begins again if another write came between.
func (p *Pool) writePart(v *volume, b []byte, offset int64, wait bool, t terms) (err error) {
	whole := newBlock()
	defer blockPool.Put(whole)
	t.guarded = true
	for {
		if t.expected, err = p.readBlocks(v, whole[:], offset/blockBytes, wait); err != nil {
			return err
		}
		part := whole[offset%blockBytes:][:len(b)]
		if t.forTrim && bytes.Equal(part, b) {
			return nil
		}
		copy(part, b)
		if err := p.writeBlocks(v, whole[:], offset/blockBytes, wait, t); !errors.Is(err, errChanged) {
			return err
		}
	}
}

// writeBlocks writes whole blocks of one range, atomically.
func (p *Pool) writeBlocks(v *volume, b []byte, block int64, wait bool, t terms) error {
	try := func() error {
		w := pieces.Get().(*piece)
		w.fill(b, block)
		w.terms = t
		err := p.attempt(wait, func() error { return p.put(v, w) })
		for _, s := range w.slots {
			if err != nil && s.data != nil {
				blockPool.Put(s.data)
			}
		}
		clear(w.slots)
		pieces.Put(w)
		return err
	}
	if !wait {
		return try()
	}
	return p.persist(try)
}

func (w *piece) fill(b []byte, block int64) {
	w.slots, w.stored = w.slots[:0], 0
	for ; len(b) > 0; b, block = b[blockBytes:], block+1 {
		s := stagedSlot{block: block}
		if !bytes.Equal(b[:blockBytes], zeros[:]) {
			s.data = newBlock()
			copy(s.data[:], b)
			s.checksum = slab.Checksum(s.data[:])
			w.stored++
		}
		w.slots = append(w.slots, s)
	}
}

// put is the step that writes a piece.
func (p *Pool) put(v *volume, w *piece) error {
	if err := p.admit(w.stored); err != nil {
		return err
	}
	b, block := p.budget(), w.slots[0].block
	if w.guarded || w.stored == 0 || b.spare < int64(w.stored)*chunkmap.Cost(blockBytes) {
		if done, err := p.examine(v, w, b); done || err != nil {
			return err
		}
	}
	if err := p.admitBlocks(w.stored, b); err != nil {
		return err
	}
	p.volumes.touch(v)
	path, err := p.forest.Own(&v.tree, block, tree.Range)
	if err != nil {
		return err
	}
	by := writer{v.id, path.Region()}
	if open := p.stage.open[by]; open != nil {
		_, err = p.chunks.Entry(open.id)
	}
	if err := errors.Join(err, path.Fetch(len(w.slots))); err != nil {
		return err
	}

	// Nothing can fail from here on.
	w.pointers = w.pointers[:0]
	for _, s := range w.slots {
		var to pointer.Pointer
		if s.data != nil {
			to = p.stageBlock(by, s)
		}
		w.pointers = append(w.pointers, to)
	}
	path.Set(w.pointers)
	p.journal.logWrite(v, block, w.pointers)
	return nil
}

// examine looks at what a piece would replace, for the writes whose fate
// depends on that. In a full pool, one may go ahead if it frees as much as it takes.
func (p *Pool) examine(v *volume, w *piece, b budget) (done bool, err error) {
	first := w.slots[0].block
	stretch, err := p.forest.Find(&v.tree, first)
	switch {
	case err != nil:
		return false, err
	case w.guarded && stretch.At(first) != w.expected:
		return false, errChanged
	case w.stored == 0 && stretch.Uniform() && stretch.At(first).Kind == pointer.Hole:
		return true, nil
	}
	growth := int64(w.stored) * chunkmap.Cost(blockBytes)
	if growth <= b.spare || (w.forTrim || growth == 0) && p.mayGrow(b) {
		return false, nil
	}
	if stretch.Shared || stretch.Uniform() {
		return false, lacksCapacity
	}
	for _, s := range w.slots {
		if old := stretch.At(s.block); old.Kind == pointer.Block {
			location, err := p.chunks.Locate(old)
			switch {
			case err != nil:
				return false, err
			case location.Refs == 1 && location.Slab == nil:
				growth -= chunkmap.Cost(blockBytes)
			case location.Refs == 1:
				growth -= chunkmap.Cost(location.Length)
			}
		}
	}
	if growth > max(b.spare, 0) {
		return false, lacksCapacity
	}
	return false, nil
}
