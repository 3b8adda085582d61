package layout

import (
	"errors"
	"fmt"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/journal"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/layout/internal/tree"
)

// replay brings the state of a consistency point up to the journal's end.
func (p *Pool) replay(last root, force bool) error {
	j := &p.journal
	var err error
	j.tail = last.tail
	j.head, err = j.ring.Replay(last.tail, last.opsFrom, last.end, func(at journal.Position, record []byte) error {
		if err := p.replayRecord(record, at >= last.opsFrom); err != nil {
			return fmt.Errorf("journal record %d: %w", at, err)
		}
		return nil
	})
	if !errors.Is(err, journal.ErrDamaged) {
		return err
	}
	if !force {
		return fmt.Errorf("%w: %w", ErrDataLoss, err)
	}
	p.log.Error("writes since the last consistency point are lost", "cause", err)
	return nil
}

// replayRecord refuses what no step could have journalled, where going on would
// leave the counts wrong. Steps rely on those, and assert them.
func (p *Pool) replayRecord(record []byte, withOps bool) error {
	in := fields.NewReader(record)
	for ops := fields.NewReader(in.Bytes()); withOps && ops.Len() > 0; {
		if err := p.replayOp(ops); err != nil {
			return err
		}
	}
	for in.Len() > 0 {
		if err := p.replayBlocks(in); err != nil {
			return err
		}
	}
	return in.Err()
}

func (p *Pool) replayOp(in *fields.Reader) error {
	code, subject := opCode(in.UpTo(255)), in.Uint()
	switch code {
	case opVolume:
		p.ids.volume = max(p.ids.volume, subject)
		_, err := p.volumes.put(subject, in.Bytes())
		return err
	case opRegion:
		_, err := p.regions.add(subject, in.Bytes())
		return err
	case opChunk:
		return p.replayChunk(uint32(subject), in)
	case opPlace:
		return p.replayPlace(slab.ID(subject), in)
	case opNote:
		return p.notes.decode(in)
	case opObject:
		s, err := p.claimNewSlab(slab.ID(subject), in.Bytes(), true)
		if err == nil {
			p.chunks.Slabs.Add(s)
		}
		return err
	}
	v := p.volumes.byID[subject]
	if v == nil {
		return fmt.Errorf("op %d is for volume %d, which does not exist", code, subject)
	}
	if (code == opWrite || code == opClear || code == opGraft) && !p.regions.has(v.tree.Region) {
		return fmt.Errorf("volume %d is in region %d, which does not exist", subject, v.tree.Region)
	}
	p.volumes.touch(v)
	switch code {
	case opWrite:
		return p.replayWrite(v, in)
	case opShare, opSwap, opGraft:
		return p.replayPair(code, v, in)
	case opClear:
		from, to, kind := in.UpTo(tree.MaxBlocks), in.UpTo(tree.MaxBlocks), pointer.Kind(in.UpTo(int(pointer.Foreign)))
		if in.Err() != nil || kind == pointer.Block || kind == pointer.Page {
			return fields.ErrMalformed
		}
		return p.replayClear(v, int64(from), int64(to), kind)
	case opDropVolume:
		if !v.record.Deleted {
			return fmt.Errorf("volume %d is dropped, but was not deleted", subject)
		}
		defer p.volumes.drop(v)
		return p.replayClear(v, 0, tree.MaxBlocks, pointer.Hole)
	}
	return fmt.Errorf("op %d is unknown to this slabd", code)
}

func (p *Pool) replayChunk(origin uint32, in *fields.Reader) error {
	id := pointer.ID{Origin: origin, Number: uint64(in.UpTo(pointer.MaxNumber))}
	volume, region := in.Uint(), uint32(in.Uint())
	if in.Err() != nil || !p.regions.has(region) {
		return fields.ErrMalformed
	}
	p.ids.chunk = max(p.ids.chunk, id.Number)
	return p.do(func() error {
		entry, err := p.chunks.Entry(id)
		if entry != nil {
			return fmt.Errorf("chunk %s exists already", id)
		}
		if err == nil {
			p.chunks.Open(id, volume, region)
		}
		return err
	})
}

// claimNewSlab decodes a slab that has no live slot yet.
func (p *Pool) claimNewSlab(id slab.ID, record []byte, isObject bool) (*chunkmap.Slab, error) {
	p.ids.slab = max(p.ids.slab, uint64(id))
	s, err := chunkmap.Claim(p.raid, id, record)
	if err == nil && (id == 0 || p.chunks.Slabs.Get(id) != nil || s.Live() > 0 || isObject != (s.Object != nil)) {
		err = fmt.Errorf("slab %d: %w", id, fields.ErrMalformed)
	}
	return s, err
}

func (p *Pool) replayPair(code opCode, v *volume, in *fields.Reader) error {
	otherID := in.Uint()
	other := p.volumes.byID[otherID]
	if other == nil {
		return fmt.Errorf("op %d is for volume %d, which does not exist", code, otherID)
	}
	if code == opGraft {
		block := int64(in.UpTo(tree.MaxBlocks - 1))
		return p.do(func() error { return p.forest.Graft(&v.tree, &other.tree, block) })
	}
	if code == opSwap {
		p.volumes.swapTrees(v, other)
		return nil
	}
	if v.tree.Root.Kind != pointer.Hole {
		return fmt.Errorf("volume %d is given a tree, but has one", v.id)
	}
	return p.do(func() error {
		err := p.forest.FetchRoot(&other.tree)
		if err == nil {
			v.tree.Root = p.forest.Share(&other.tree)
		}
		return err
	})
}

func (p *Pool) replayWrite(v *volume, in *fields.Reader) (err error) {
	block := int64(in.UpTo(tree.MaxBlocks - 1))
	pointers := make([]pointer.Pointer, in.UpTo(int(min(tree.RangeBlocks, tree.MaxBlocks-block))))
	stored := in.Take(len(pointers) * pointer.Bytes)
	if in.Err() != nil {
		return in.Err()
	}
	for i := 0; i < len(pointers) && err == nil; i++ {
		pointers[i] = pointer.Decode(stored[i*pointer.Bytes:])
		err = p.do(func() error { return p.replayReference(pointers[i]) })
	}
	for len(pointers) > 0 && err == nil {
		n := min(len(pointers), int(tree.RangeBlocks-block%tree.RangeBlocks))
		err = p.do(func() error {
			path, err := p.forest.Own(&v.tree, block, tree.Range)
			if err == nil {
				err = path.Fetch(n)
			}
			if err == nil {
				path.Set(pointers[:n])
			}
			return err
		})
		pointers, block = pointers[n:], block+int64(n)
	}
	return err
}

func (p *Pool) replayReference(to pointer.Pointer) error {
	if to.Kind == pointer.Page || to.Kind > pointer.Foreign || to.Slot >= pointer.MaxSlots {
		return fields.ErrMalformed
	}
	if to.Kind != pointer.Block {
		return nil
	}
	entry, err := p.chunks.Entry(to.ID)
	if entry != nil && entry.Staged() && int(to.Slot) == entry.Rows() {
		p.chunks.Append(to.ID)
		return nil
	}
	if err == nil {
		err = p.chunks.Fetch(to)
	}
	if err == nil {
		p.chunks.Share(to)
	}
	return err
}

func (p *Pool) replayClear(v *volume, from, to int64, kind pointer.Kind) (err error) {
	for from < to && err == nil {
		err = p.do(func() error {
			next, _, err := p.forest.Clear(&v.tree, from, to, kind, true)
			if err == nil {
				from = next
			}
			return err
		})
	}
	return err
}

func (p *Pool) replayPlace(id slab.ID, in *fields.Reader) (err error) {
	var s *chunkmap.Slab
	var offset uint32
	if record := in.Bytes(); id != 0 {
		if s, err = p.claimNewSlab(id, record, false); err != nil {
			return err
		}
		offset = uint32(s.HeaderFrames) * blockBytes
	}
	moves := make([]chunkmap.Move, in.Count())
	for i := range moves {
		moves[i] = chunkmap.Move{Chunk: readID(in), Slots: make([]slab.Slot, in.Count())}
		for n := range moves[i].Slots {
			slot := slab.Slot{Number: pointer.Slot(in.UpTo(pointer.MaxSlots - 1)), Length: uint16(in.UpTo(blockBytes)), Offset: offset}
			if s == nil || slot.Length == 0 {
				return fields.ErrMalformed
			}
			moves[i].Slots[n], offset = slot, offset+uint32(slot.Length)
		}
	}
	if in.Err() != nil {
		return in.Err()
	}
	return p.do(func() error { return p.place(s, moves) })
}

// replayBlocks stages the blocks of one chunk, if no slab has them.
func (p *Pool) replayBlocks(in *fields.Reader) error {
	id, first := readID(in), in.UpTo(pointer.MaxSlots)
	blocks := make([]int64, in.UpTo(pointer.MaxSlots-first))
	for i := range blocks {
		blocks[i] = in.Int()
	}
	data := in.Take(len(blocks) * blockBytes)
	if in.Err() != nil {
		return in.Err()
	}
	return p.do(func() error {
		entry, err := p.chunks.Entry(id)
		if entry == nil || !entry.Staged() {
			return err
		}
		c := p.stage.byID[id]
		if c == nil {
			c = p.stage.add(id, writer{volume: entry.Volume(), region: entry.Region()})
			p.stage.seal(c)
		}
		if first > len(c.slots) || first+len(blocks) > entry.Rows() {
			return fmt.Errorf("chunk %s has %d of its %d slots, and is given %d from %d on", id, len(c.slots), entry.Rows(), len(blocks), first)
		}
		for i := len(c.slots) - first; i < len(blocks); i++ { // Some may have been logged twice.
			b := newBlock()
			copy(b[:], data[i*blockBytes:])
			p.stage.append(c, stagedSlot{b, blocks[i], slab.Checksum(b[:])})
		}
		return nil
	})
}
