package layout

import (
	"bytes"
	"errors"
	"slices"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/fingerprints"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/score"
	"github.com/slabd/slabd/layout/internal/tree"
	"github.com/slabd/slabd/raid"
)

// maxTwins is the most references that dedup gives a slot. Every volume and
// snapshot could hold that many, and the count would still fit its 32 bits.
const maxTwins = 1 << 15

// twins is the dedup index, which takes its memory from the cache when it is first needed.
func (p *Pool) twins() *fingerprints.Table {
	if p.fingerprints == nil {
		p.cache.Shrink(p.sizes().fingerprintBytes)
		p.fingerprints = fingerprints.New(p.ids.origin, p.sizes().fingerprintBytes)
	}
	return p.fingerprints
}

// twinOf finds a live slot with a checksum that a volume could share, or returns
// a hole. One in the cloud will not do: a write must download nothing.
func (p *Pool) twinOf(v *volume, checksum uint64) (pointer.Pointer, chunkmap.Location, error) {
	to, ok := p.twins().Find(checksum)
	if !ok {
		return pointer.Pointer{}, chunkmap.Location{}, nil
	}
	l, err := p.chunks.Probe(to)
	if l.Refs == 0 || l.Refs >= maxTwins || l.Remote() || !p.suits(v.record.Objectives, l) {
		return pointer.Pointer{}, chunkmap.Location{}, err
	}
	return to, l, nil
}

// suits reports whether a slot is stored in as demanding a way as objectives ask.
func (p *Pool) suits(o Objectives, l chunkmap.Location) bool {
	region, want := l.Region, o.demand()
	if l.Slab != nil {
		if region = l.Slab.Region; !want.allows(l.Slab.Tier()) || l.Remote() && !want.cools() {
			return false
		}
	}
	return p.regions.get(region).objectives.demand().covers(want)
}

// stagedTwin finds a staged slot with an entry's bytes, as when a piece repeats a block.
func (p *Pool) stagedTwin(v *volume, e *entry) pointer.Pointer {
	// A page that is not in memory is not waited for: the block is just stored again.
	to, _, _ := p.twinOf(v, e.checksum)
	if twin := p.stage.block(to); twin == nil || *twin != *e.data || !p.mayShareStaged(v, to) {
		return pointer.Pointer{}
	}
	return to
}

// mayShareStaged keeps a volume with a floor to its own open chunks. Where
// other staged slots will lie is not known yet.
func (p *Pool) mayShareStaged(v *volume, to pointer.Pointer) bool {
	c := p.stage.byID[to.ID]
	return p.floorOf(v.record.Objectives) == 0 || p.sizes().dataTiers[0] != raid.HDD || c.volume == v.id && c.sealed == 0
}

// findTwins points the entries of a piece at slots in slabs that hold the same bytes.
func (p *Pool) findTwins(v *volume, w *piece, wait bool) error {
	d := drafts.Get().(*draft)
	defer drafts.Put(d)
	d.pointers = slices.Grow(d.pointers[:0], len(w.entries))[:len(w.entries)]
	found := false
	err := p.attempt(wait, func() (missed error) {
		found = false
		for i, e := range w.entries {
			if d.pointers[i] = (pointer.Pointer{}); e.data != nil {
				if to, l, err := p.twinOf(v, e.checksum); err != nil {
					missed = err
				} else if l.Slab != nil {
					d.pointers[i], found = to, true
				}
			}
		}
		if floor := p.floorOf(v.record.Objectives); found && floor > 0 && missed == nil {
			return p.holdBack(v, w, d.pointers, floor)
		}
		return missed
	})
	if err != nil || !found {
		return err
	}
	if err := p.readTwins(d, wait); err != nil {
		return err
	}
	for i, to := range d.pointers {
		if to.Kind == pointer.Block && bytes.Equal(d.data[i*blockBytes:][:blockBytes], w.entries[i].data[:]) {
			w.entries[i].to = to
		}
	}
	return nil
}

// readTwins reads the slots of a draft's pointers, and makes holes of those
// that have died. A slot that cannot be read is no reason to fail a write: the
// damage has been reported, and none of them is shared.
func (p *Pool) readTwins(d *draft, wait bool) error {
	d.data = slices.Grow(d.data[:0], len(d.pointers)*blockBytes)[:len(d.pointers)*blockBytes]
	err := p.fetch(d.data, wait, func(f *fetching) (missed error) {
		for i, to := range d.pointers {
			if to.Kind == pointer.Block {
				if l, err := p.chunks.Probe(to); err != nil {
					missed = err
				} else if l.Refs == 0 {
					d.pointers[i] = pointer.Pointer{}
				}
			}
		}
		copy(f.pointers, d.pointers)
		return missed
	})
	if errors.Is(err, raid.ErrCorrupt) || errors.Is(err, ErrObjectLost) {
		clear(d.pointers)
		return nil
	}
	return err
}

// holdBack is a step that drops the twins of a piece that would take a range below its floor.
func (p *Pool) holdBack(v *volume, w *piece, twins []pointer.Pointer, floor int) error {
	var room [2]part
	view := new(rangeView)
	for _, pt := range w.parts(&room) {
		start := pt.first &^ (tree.RangeBlocks - 1)
		stretch, err := p.forest.Find(&v.tree, start)
		if err == nil {
			err = p.viewRange(view, stretch, start)
		}
		if err != nil {
			return err
		}
		places, mine := p.placesOf(view), twins[pt.first-w.first:][:len(pt.entries)]
		offered := make([]pointer.Pointer, tree.RangeBlocks)
		for n, e := range pt.entries {
			i := int(pt.first-start) + n
			if places[i], offered[i] = (score.Place{}), mine[n]; e.data != nil {
				places[i] = p.freshPlace(blockBytes)
			}
		}
		if err := p.keepWithinFloor(places, offered, floor); err != nil {
			return err
		}
		copy(mine, offered[pt.first-start:])
	}
	return nil
}

// keepWithinFloor is a step that makes holes of the twins that a range cannot afford.
func (p *Pool) keepWithinFloor(places []score.Place, twins []pointer.Pointer, floor int) error {
	var options []score.Option
	for i, to := range twins {
		if to.Kind == pointer.Block {
			l, err := p.chunks.Probe(to)
			if err != nil {
				return err
			}
			options = append(options, score.Option{Block: i, Place: p.placeOf(l), Worth: 1})
		}
	}
	kept := make([]pointer.Pointer, len(twins))
	for _, o := range p.rater().Choose(places, options, floor) {
		kept[o.Block] = twins[o.Block]
	}
	copy(twins, kept)
	return nil
}
