package layout

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
)

var errNoCloud = errors.New("the pool has no cloud account: add one with `slabd cloud add`")

// UseCloud connects the pool to its objects. Until then they cannot be read, and none is sent or deleted.
func (p *Pool) UseCloud(c Cloud) { p.tiering.cloud.Store(&c) }

func (p *Pool) cloud() Cloud {
	if c := p.tiering.cloud.Load(); c != nil {
		return *c
	}
	return noCloud{}
}

// noCloud stands in for a Cloud that is not connected.
type noCloud struct{}

func (noCloud) Configured() bool                      { return false }
func (noCloud) Accepting() error                      { return errNoCloud }
func (noCloud) Terms(Object) Terms                    { return Terms{} }
func (noCloud) Keeps(_, _, _ uint32) bool             { return true }
func (noCloud) Read(Object, []ObjectBlock) error      { return errNoCloud }
func (noCloud) ReadAhead(Object, Extent, Extent) bool { return false }
func (noCloud) Pack(uint64, uint32, []ObjectChunk) (Object, func(context.Context) error, error) {
	return Object{}, nil, errNoCloud
}
func (noCloud) Fetch(context.Context, Object) ([]ObjectChunk, error) { return nil, errNoCloud }
func (noCloud) Delete(context.Context, []Object) ([]uint64, error)   { return nil, errNoCloud }

// Objects visits every object that the pool knows: from before it is sent until
// Cloud.Delete has reported it gone. It misses none that is known throughout the
// call, and may visit one twice. visit runs under the pool's lock.
func (p *Pool) Objects(visit func(Object)) {
	p.eachObject(func(s *chunkmap.Slab) { visit(objectOf(s)) })
}

// AccountBytes is the length of an account's objects, and the part of it that dead blocks account for.
func (p *Pool) AccountBytes(account uint32) (storedBytes, garbageBytes int64, objects int) {
	a := locked(p, func() chunkmap.Account { return p.chunks.Slabs.Account(account) })
	return a.StoredBytes, a.StoredBytes - a.LiveBytes, a.Objects
}

func objectOf(s *chunkmap.Slab) Object {
	return Object{uint64(s.ID), s.Object.Account, s.Object.SizeBytes, s.Object.Locator}
}

// newObjectSlab is the record of an object of so many blocks.
func newObjectSlab(id slab.ID, o Object, blocks int) *chunkmap.Slab {
	return &chunkmap.Slab{
		ID: id, Filled: int32(blocks * blockBytes),
		Object: &chunkmap.Object{Account: o.Account, SizeBytes: o.SizeBytes, Locator: o.Locator},
	}
}

// kept reports that a backup needs an object. It is called under the lock.
func (p *Pool) kept(s *chunkmap.Slab) bool {
	return s != nil && s.FirstBackup != 0 && p.cloud().Keeps(s.Object.Account, s.FirstBackup, s.LastBackup)
}

// In the chunk map, an extent's offset, index and count less 1 share 26, 3 and 3 bits.
func (e Extent) packed() (offset uint32, length uint16) {
	return e.Offset<<6 | uint32(e.Index)<<3 | uint32(e.Count-1), e.Length
}

func extentOf(offset uint32, length uint16) Extent {
	return Extent{offset >> 6, length, uint8(offset >> 3 & 7), uint8(offset&7) + 1}
}

// readObject reads slots of one pinned object, in order of offset, and verifies them.
func (p *Pool) readObject(slots []wanted) error {
	s, blocks := slots[0].Slab, make([]ObjectBlock, len(slots))
	for i, w := range slots {
		blocks[i] = ObjectBlock{Slot: uint16(w.to.Slot), Checksum: w.to.Value, Extent: extentOf(w.Offset, w.Length), Data: w.out}
	}
	err := p.cloud().Read(objectOf(s), blocks)
	if err == nil {
		err = verifyBlocks(s, blocks)
	}
	return p.noteObject(s, err)
}

// readCopies reads slots of pinned objects, and unpins those. It tells outcome of each request, until that fails.
func (p *Pool) readCopies(copies []wanted, outcome func(run []wanted, err error) error) (err error) {
	slices.SortFunc(copies, wanted.compare)
	for rest := copies; len(rest) > 0 && err == nil; {
		run := rest[:runLength(rest)]
		rest, err = rest[len(run):], outcome(run, p.readObject(run))
	}
	for _, w := range copies {
		w.Slab.Unpin()
	}
	return err
}

// fetchObject reads all of a pinned object, verified, with its chunks under the IDs that they have here.
func (p *Pool) fetchObject(ctx context.Context, s *chunkmap.Slab) ([]ObjectChunk, error) {
	chunks, err := p.cloud().Fetch(ctx, objectOf(s))
	for i := 0; i < len(chunks) && err == nil; i++ {
		chunks[i].Origin ^= s.Object.OriginMask
		err = verifyBlocks(s, chunks[i].Blocks)
	}
	if err == nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.loss.noted, s.Stuck = p.loss.noted || s.Stuck, false // It may have been put back.
		return chunks, nil
	}
	return nil, p.noteObject(s, err)
}

func (c ObjectChunk) id() pointer.ID { return pointer.ID{Origin: c.Origin, Number: c.Number} }

func verifyBlocks(s *chunkmap.Slab, blocks []ObjectBlock) error {
	for _, b := range blocks {
		if len(b.Data) != blockBytes || slab.Checksum(b.Data) != b.Checksum {
			return fmt.Errorf("object %d gave a block with the wrong checksum: %w", s.ID, ErrObjectLost)
		}
	}
	return nil
}

// noteObject passes an error on, and marks the object if it says that that is lost.
func (p *Pool) noteObject(s *chunkmap.Slab, err error) error {
	if errors.Is(err, ErrObjectLost) && p.noteStuck(s.ID) {
		p.log.Error("an object is lost", "cause", err)
	}
	return err
}
