package layout

import (
	"context"

	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/tree"
)

// splitRegions gives half the extents of each overgrown region to another with
// the same objectives. Their blocks stay where they are until they are written again.
func (p *Pool) splitRegions(ctx context.Context) error {
	for {
		var from, to *region
		var members []*volume
		err := p.change(func() error {
			if from = p.overgrown(); from == nil {
				return nil
			}
			if err := p.admit(0); err != nil {
				return err
			}
			id, err := p.regionFor(from.objectives)
			if err != nil {
				return err
			}
			to, members, from.splitAt = p.regions.get(id), nil, from.extents
			for _, v := range p.volumes.inOrder() {
				if v.record.Objectives.placing() == from.objectives {
					members = append(members, v.family()...)
				}
			}
			return nil
		})
		if from == nil || err != nil {
			return err
		}
		w := &walk{pool: p, ctx: ctx, seen: map[pointer.ID]bool{}, onExtent: func(s tree.Stretch) error {
			if s.Region != from.id || from.extents <= to.extents || to.extents >= p.sizes().regionExtents {
				return nil
			}
			return p.forest.Assign(s.Extent, to.id)
		}}
		for _, v := range members {
			if err := w.volume(v); err != nil {
				return err
			}
		}
		p.mu.Lock()
		if from.extents < from.splitAt {
			from.splitAt = 0 // It helped, so it may be done again at once.
		}
		p.mu.Unlock()
	}
}

// overgrown finds a region that is due to be split.
func (p *Pool) overgrown() *region {
	for _, r := range p.regions.all {
		if r.extents > max(p.sizes().regionExtents, r.splitAt+r.splitAt/8) {
			return r
		}
	}
	return nil
}
