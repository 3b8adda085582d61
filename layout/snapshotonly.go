package layout

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/tree"
)

// sweep sends to the cloud the slots that only the cold snapshots of a volume
// hold. Reference counts do not show them, so trees are compared.
type sweep struct {
	pool *Pool
	// cold is the snapshots that have gone unread for the cooling time, and warm
	// every tree that may have a slot in common with them and keeps it local.
	cold, warm []*volume
	// scattered is the warm trees' slots that may be at any address.
	scattered map[pointer.ID]*slotSet
}

// sweepMark tells whether a sweep could find anything that the last did not.
type sweepMark struct {
	ops  uint64
	cold int
}

// sweepSnapshots sweeps the volumes whose policy is snapshot-only. If early is set, all snapshots count as cold.
func (p *Pool) sweepSnapshots(ctx context.Context, urgent, early bool) error {
	for _, v := range locked(p, p.volumes.inOrder) {
		if s, mark := p.planSweep(v, urgent, early); s != nil {
			if err := cmp.Or(p.cloud().Accepting(), p.drain()); err != nil {
				return err
			}
			if err := s.run(ctx, v); err != nil {
				return err
			}
			p.mu.Lock()
			v.swept, v.sweptAt = mark, time.Now()
			p.mu.Unlock()
		}
	}
	return nil
}

func (p *Pool) planSweep(v *volume, urgent, early bool) (*sweep, sweepMark) {
	p.mu.Lock()
	defer p.mu.Unlock()
	o, now := v.record.Objectives, time.Now()
	if o.Tiering != TieringSnapshotOnly || (v.record.Unsettled > 0 || now.Before(v.record.HeldUntil)) && !early ||
		!urgent && now.Sub(v.sweptAt) < min(max(o.Cooling/8, gatherTime), time.Hour) {
		return nil, sweepMark{}
	}
	s := &sweep{pool: p, warm: []*volume{v}, scattered: map[pointer.ID]*slotSet{}}
	for _, snapshot := range v.snapshots {
		if early || now.Sub(snapshot.record.Created) >= o.Cooling && now.Sub(snapshot.readAt.Time()) >= o.Cooling {
			s.cold = append(s.cold, snapshot)
		} else {
			s.warm = append(s.warm, snapshot)
		}
	}
	for _, other := range p.volumes.inOrder() {
		if other != v && v.record.Shares && other.record.Shares && other.record.Objectives.Tiering != TieringCloud {
			s.warm = append(s.warm, other)
		}
	}
	mark := sweepMark{p.journal.appended, len(s.cold)}
	if len(s.cold) == 0 || mark == v.swept {
		return nil, mark
	}
	return s, mark
}

func (s *sweep) run(ctx context.Context, v *volume) error {
	p := s.pool
	defer p.background.begin("upload", locked(p, v.name), 0).end()
	if locked(p, func() bool { return v.record.Shares }) {
		if err := s.findScattered(ctx); err != nil {
			return err
		}
	}
	shipment := p.newShipment(ctx, route{tier: chunkmap.Cloud})
	shipment.bySlot = true
	err := shipment.gatherBy(s.cold, func(view *rangeView) error {
		return p.do(func() error { return s.pick(view, shipment) })
	})
	if _, lost := errors.AsType[unreadableSlab](err); lost {
		err = nil // It has been reported, and stays where it is.
	}
	return cmp.Or(err, p.checkpoint(ifChanged))
}

func (s *sweep) findScattered(ctx context.Context) error {
	p := s.pool
	w := &walk{pool: p, ctx: ctx, seen: map[pointer.ID]bool{}, onRange: func(view *rangeView) error {
		return p.do(func() error {
			for i, to := range view.pointers {
				if l := view.locations[i]; l.Refs < 2 || l.Remote() {
					continue
				}
				if entry, err := p.chunks.Entry(to.ID); err != nil {
					return err
				} else if entry != nil && entry.Multiplied() {
					s.scattered[to.ID] = cmp.Or(s.scattered[to.ID], new(slotSet))
					s.scattered[to.ID].add(to.Slot)
				}
			}
			return nil
		})
	}}
	for _, v := range s.warm {
		if err := w.volume(v); err != nil {
			return err
		}
	}
	return nil
}

// pick is a step that picks the blocks of a cold range that no warm tree has.
func (s *sweep) pick(view *rangeView, shipment *shipment) error {
	p := s.pool
	var warm [tree.RangeBlocks]bool
	for _, v := range s.warm {
		stretch, err := p.forest.Find(&v.tree, view.first)
		if err != nil {
			return err
		}
		for i := 0; i < len(warm) && !stretch.Uniform(); i++ {
			warm[i] = warm[i] || stretch.At(view.first+int64(i)) == view.pointers[i]
		}
	}
	for i, to := range view.pointers {
		l, set := view.locations[i], s.scattered[to.ID]
		if !warm[i] && l.Slab != nil && !l.Remote() && (set == nil || !set.has(to.Slot)) && p.demandOn(l.Slab).allows(chunkmap.Cloud) {
			shipment.pick(to)
		}
	}
	return nil
}
