package layout

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/tree"
)

// A backup needs the blocks of a source too. They are kept in the source's
// shadow: a hidden volume in the cloud that equals the LUN, and is foreign where
// the LUN has not been copied yet, or has been destaged to since. So a later
// backup reads and sends only that.

// shadowBytes is how much of a shadow passes through the devices at a time.
const shadowBytes = 64 << 20

// shadowOf is called under the lock.
func (p *Pool) shadowOf(source uint32) *volume {
	if i := slices.IndexFunc(p.volumes.foreign[source], func(v *volume) bool { return v.record.Shadow != 0 }); i >= 0 {
		return p.volumes.foreign[source][i]
	}
	return nil
}

// sourcesUnder lists the sources of the named volumes, or with none of all. It is called under the lock.
func (p *Pool) sourcesUnder(names []string) []*foreignSource {
	return slices.DeleteFunc(p.sourcesInOrder(), func(s *foreignSource) bool {
		return len(names) > 0 && !slices.ContainsFunc(p.dependents(s), func(v *volume) bool {
			return slices.Contains(names, cmp.Or(v.parent, v).record.Name)
		})
	})
}

// pauseSources keeps the LUNs under some volumes, and the pointers to them, as they are, until resume is called.
func (p *Pool) pauseSources(ctx context.Context, names []string) (paused []*foreignSource, resume func(), err error) {
	count := func(s *foreignSource, n int) error {
		p.mu.Lock()
		defer p.mu.Unlock()
		s.paused += n
		return nil
	}
	for _, s := range locked(p, func() []*foreignSource { return p.sourcesUnder(names) }) {
		if err = s.turn.Take(ctx, func() error { return count(s, +1) }); err != nil {
			break
		}
		paused = append(paused, s)
	}
	return paused, func() {
		for _, s := range paused {
			_ = count(s, -1) // It cannot fail.
		}
	}, err
}

// fillShadow brings the shadow of a paused source up to date, and returns how much it has read for that.
func (p *Pool) fillShadow(ctx context.Context, s *foreignSource, account uint32) (shadow *volume, sentBytes int64, err error) {
	err = p.administer(func() (err error) {
		if old := p.shadowOf(s.ID); s.Replaced && old != nil {
			err = p.deleteAll([]*volume{old})
		}
		if s.Replaced && err == nil {
			s.Replaced = false
			err = p.saveSource(s)
		}
		if err != nil {
			return err
		}
		if shadow = p.shadowOf(s.ID); shadow != nil {
			record := shadow.record
			record.Shadow = account
			_, err = p.saveVolume(shadow.id, record)
			return err
		}
		record := volumeRecord{SizeBytes: s.SizeBytes, Source: s.ID, Shadow: account, Objectives: Objectives{Tiering: TieringCloud, Compression: true}}
		if err := p.admitVolumes(1); err != nil {
			return err
		}
		if record.Region, err = p.regionFor(record.Objectives); err == nil {
			shadow, err = p.addForeignVolume(s, record)
		}
		return err
	})
	if err == nil {
		err = p.forgetLost(ctx, s, shadow)
	}
	if err != nil {
		return nil, 0, err
	}
	// A source that is away matters only if something is to be read.
	l, _ := p.newLocalizer(ctx, s, func() []*volume { return []*volume{shadow} })
	shipment := p.newShipment(ctx, route{tier: chunkmap.Cloud, account: account})
	for at := int64(0); at < s.blocks() && err == nil; {
		before := l.readBytes
		for at < s.blocks() && l.readBytes-before < min(shadowBytes, p.capacityBytes()/16) && err == nil {
			at, err = l.step(at, s.blocks(), nil)
			for _, to := range l.copies {
				if to.Kind == pointer.Block {
					shipment.pick(to)
				}
			}
		}
		if err = cmp.Or(err, ctx.Err(), p.drain()); err == nil {
			err = shipment.shipPickedFrom(1)
		}
	}
	return shadow, shipment.doneBytes.Load(), err
}

// forgetLost makes foreign the blocks that a shadow has lost, so that they are read again.
func (p *Pool) forgetLost(ctx context.Context, s *foreignSource, shadow *volume) error {
	if len(p.objectsWhere(func(o *chunkmap.Slab) bool { return o.Stuck && o.Live() > 0 })) == 0 {
		return nil
	}
	w := &walk{pool: p, ctx: ctx, onRange: func(view *rangeView) error {
		d := &dirtyStretch{Span: tree.Span{Start: view.first}, blocks: new(blockSet)}
		p.mu.Lock()
		for i, l := range view.locations {
			d.blocks[i] = p.isLost(l)
		}
		p.mu.Unlock()
		return p.forgetShadowed(s, d)
	}}
	return w.volume(shadow)
}

// forgetShadowed makes foreign the blocks of a shadow that are about to be overwritten on the LUN.
func (p *Pool) forgetShadowed(s *foreignSource, d *dirtyStretch) (err error) {
	shadow := locked(p, func() *volume { return p.shadowOf(s.ID) })
	spans := []tree.Span{d.Span}
	if d.blocks != nil {
		spans = nil
		for _, run := range runsOf(len(d.blocks), func(i int) bool { return d.blocks[i] }) {
			spans = append(spans, tree.Span{Start: d.Start + int64(run[0]), End: d.Start + int64(run[1])})
		}
	}
	for _, span := range spans {
		for shadow != nil && span.Start < span.End && err == nil {
			err = p.changeInPlace(func() (err error) {
				if shadow.record.Deleted {
					span.Start = span.End
				} else if err = p.admit(0); err == nil {
					span.Start, err = p.clearStep(shadow, span.Start, span.End, pointer.Foreign, p.mayGrow(p.budget()))
				}
				return err
			})
		}
	}
	return err
}

// dropUnusedShadow deletes a shadow whose account has no backup left.
func (p *Pool) dropUnusedShadow(s *foreignSource) error {
	unused := func() *volume {
		if m := p.shadowOf(s.ID); m != nil && s.paused == 0 && !p.cloud().Keeps(m.record.Shadow, 1, math.MaxUint32) {
			return m
		}
		return nil
	}
	if locked(p, unused) == nil {
		return nil
	}
	return p.administer(func() error {
		if m := unused(); m != nil {
			return p.deleteAll([]*volume{m})
		}
		return nil
	})
}

// shadowed is a stretch of a tree, with its foreign pointers replaced by its shadow's.
type shadowed struct {
	own, under tree.Stretch
	uniform    bool
	end        int64
}

// findShadowed is a step's Find for a tree that is being backed up.
func (p *Pool) findShadowed(t *tree.Tree, shadow *volume, at int64) (m shadowed, err error) {
	m.own, err = p.forest.Find(t, at)
	m.uniform, m.end = m.own.Uniform(), m.own.End
	if err == nil && shadow != nil && (!m.uniform || m.own.At(at).Kind == pointer.Foreign) {
		m.under, err = p.forest.Find(&shadow.tree, at)
		m.uniform, m.end = m.uniform && m.under.Uniform(), min(m.end, m.under.End)
	}
	return m, err
}

func (m shadowed) at(block int64) pointer.Pointer {
	if to := m.own.At(block); to.Kind != pointer.Foreign || m.under.End == 0 {
		return to
	}
	return m.under.At(block)
}
