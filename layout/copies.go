package layout

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
)

// dropCopied frees the slots of a slab that the cloud has already, and takes
// them off the chunks. Each is read back first: nobody may have looked at its
// object for months.
func (s *shipment) dropCopied(from *chunkmap.Slab, chunks []slab.Chunk) error {
	p := s.pool
	for i := range chunks {
		c := &chunks[i]
		var copied []wanted
		err := p.do(func() error {
			entry, err := p.chunks.Entry(c.ID)
			for n := 0; entry != nil && n < len(c.Slots); n++ {
				if row, live := entry.Row(c.Slots[n].Number); live {
					if there, ok := p.copyIn(entry, row, s.account); ok {
						l := p.locationOf(there)
						l.Slab.Pin()
						copied = append(copied, wanted{l, pointer.Pointer{Slot: c.Slots[n].Number, Value: c.Slots[n].Checksum}, make([]byte, blockBytes)})
					}
				}
			}
			return err
		})
		if err != nil {
			return err
		}
		if len(copied) == 0 {
			continue
		}
		sound, err := p.verifyCopies(copied)
		if err != nil {
			return err
		}
		err = p.doBounded(func() error {
			return p.chunks.Shed(c.ID, func(r chunkmap.Row) int {
				if r.Copies[0].Slab != from.ID || s.forbidden(from) {
					return -1
				}
				if slices.ContainsFunc(r.Copies, func(c chunkmap.Copy) bool { return c.Slab == sound[r.Slot] }) {
					p.chunks.Slabs.Mark(p.chunks.Slabs.Get(sound[r.Slot])).HeldUntil = s.hold
					return 0
				}
				return slices.IndexFunc(r.Copies, func(c chunkmap.Copy) bool { return c.Slab != from.ID && p.chunks.Slabs.Get(c.Slab).Stuck })
			})
		})
		if err != nil {
			return err
		}
		c.Slots = slices.DeleteFunc(c.Slots, func(slot slab.Slot) bool { return sound[slot.Number] != 0 })
		s.doneBytes.Add(int64(len(sound)) * blockBytes)
		p.mover.movedBytes.Add(int64(len(sound)) * blockBytes)
		p.tiering.sentBlocks.Add(int64(len(sound)))
	}
	return nil
}

// verifyCopies reads slots of objects, unpins those, and says which object has each sound one.
func (p *Pool) verifyCopies(copies []wanted) (sound map[pointer.Slot]slab.ID, err error) {
	sound = map[pointer.Slot]slab.ID{}
	err = p.readCopies(copies, func(run []wanted, err error) error {
		if errors.Is(err, ErrObjectLost) {
			return nil
		}
		for i := 0; i < len(run) && err == nil; i++ {
			sound[run[i].to.Slot] = run[i].Slab.ID
		}
		return err
	})
	return sound, err
}

// shedCopies forgets the copies in objects that are of no use beside a slot's
// other copies: where the object is lost, is kept by no backup any more, or is of
// the given account. What a lost one held for a backup is sent again.
func (p *Pool) shedCopies(ctx context.Context, account uint32) error {
	useless := map[*chunkmap.Slab]bool{}
	for _, s := range p.objectsWhere(func(s *chunkmap.Slab) bool {
		return s.Live() > 0 && (s.Stuck && !s.Shed || s.FirstBackup != 0 && !p.kept(s) || s.Object.Account == account)
	}) {
		useless[s] = true
	}
	if len(useless) == 0 {
		return nil
	}
	resend := map[route]*shipment{}
	err := p.eachDoubledChunk(ctx, func(id pointer.ID) error {
		return p.doBounded(func() error {
			return p.chunks.Shed(id, func(r chunkmap.Row) int {
				return p.uselessCopy(r, useless, account, func(lost *chunkmap.Slab) {
					to := route{tier: chunkmap.Cloud, backup: lost.LastBackup, account: lost.Object.Account}
					resend[to] = cmp.Or(resend[to], p.newShipment(ctx, to))
					resend[to].pick(pointer.Pointer{ID: id})
				})
			})
		})
	})
	if err != nil {
		return err
	}
	p.mu.Lock()
	for s := range useless {
		if s.Shed = s.Stuck; s.FirstBackup != 0 && !p.kept(s) {
			marks := p.chunks.Slabs.Mark(s)
			marks.FirstBackup, marks.LastBackup = 0, 0
		}
	}
	p.mu.Unlock()
	return shipAll(resend, 1)
}

// uselessCopy picks one of a slot's copies to drop, if a sound one stays.
func (p *Pool) uselessCopy(r chunkmap.Row, useless map[*chunkmap.Slab]bool, account uint32, resend func(lost *chunkmap.Slab)) int {
	sound := func(c chunkmap.Copy) bool { l := p.locationOf(c); return !l.Slab.Stuck && !p.isLost(l) }
	for n, c := range slices.Backward(r.Copies) {
		s := p.chunks.Slabs.Get(c.Slab)
		if !useless[s] || !slices.ContainsFunc(r.Copies[:n], sound) && !slices.ContainsFunc(r.Copies[n+1:], sound) {
			continue
		}
		switch kept := p.kept(s) && s.Object.Account != account; {
		case kept && s.Stuck:
			resend(s)
			return n
		case !kept:
			return n
		}
	}
	return -1
}

// eachDoubledChunk visits the chunks in which some slot has more than one copy.
func (p *Pool) eachDoubledChunk(ctx context.Context, visit func(pointer.ID) error) error {
	if err := p.checkpoint(ifChanged); err != nil {
		return err
	}
	var ids []pointer.ID
	err := p.catalog.Scan(pages.Chunk, func() { ids = nil }, func(key pages.Key, value []byte) error {
		if chunkmap.Entry(value).Doubled() {
			ids = append(ids, pointer.ID{Origin: key.Origin, Number: key.ID})
		}
		return ctx.Err()
	})
	for err = p.stopIfFatal(err); len(ids) > 0 && err == nil; ids = ids[1:] {
		err = cmp.Or(visit(ids[0]), ctx.Err())
	}
	return err
}
