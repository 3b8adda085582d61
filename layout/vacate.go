package layout

import (
	"cmp"
	"context"
	"slices"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/slab"
)

// spareRoom is how much space the pool can give up without refusing a write that it would take now.
func (p *Pool) spareRoom() int64 {
	b := locked(p, p.budget)
	return min(b.spare, b.headroom)
}

// vacate has the mover empty a few groups, and reports whether there were any.
func (p *Pool) vacate(ctx context.Context) (bool, error) {
	tags, end := p.raid.Vacate(p.spareRoom())
	if end == nil {
		return false, nil
	}
	defer end()
	// Slabs that were on their way there have arrived after this.
	if err := p.drain(); err != nil {
		return false, err
	}
	var slabs []slab.ID
	for _, tag := range tags {
		if tag.Owner == 0 {
			p.catalog.WantRebase()
		} else {
			slabs = append(slabs, slab.ID(tag.Owner))
		}
	}
	for len(slabs) > 0 {
		if _, err := p.makeHeadroom(ctx, func(budget) int64 { return p.sizes().batchBytes() }); err != nil {
			return false, err
		}
		if err := p.paced(ctx, p.sizes().slabBytes(), func() error { return p.carryFirst(&slabs) }); err != nil {
			return false, err
		}
	}
	return true, cmp.Or(p.checkpoint(ifChanged), p.rebase(ctx), p.tendDevices(ctx))
}

// carryFirst moves as many slabs from the front of a list as make one new slab.
func (p *Pool) carryFirst(list *[]slab.ID) error {
	p.mover.mu.Lock()
	defer p.mover.mu.Unlock()
	var victims []*chunkmap.Slab
	var bytes int64
	p.mu.Lock()
	for ; len(*list) > 0; *list = (*list)[1:] {
		s := p.chunks.Slabs.Get((*list)[0])
		if s == nil || s.Stuck || slices.Contains(victims, s) {
			continue
		}
		if bytes += s.Live(); victims != nil && (homeOf(s) != homeOf(victims[0]) || bytes > p.sizes().slabBytes()) {
			break
		}
		s.Pin()
		victims = append(victims, s)
	}
	p.mu.Unlock()
	if victims == nil {
		return nil
	}
	return p.carry(victims)
}
