package layout

import (
	"cmp"
	"context"
	"time"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/tree"
	"github.com/slabd/slabd/raid"
)

// migration brings the extents and chunks of a volume and its snapshots into a
// region that meets their objectives, and up to the tier that those call for.
// Going down is left to the regions' policies. No pointer changes, so snapshots
// and clones go on sharing what they shared, and that is stored as the most
// demanding of its users needs it.
type migration struct {
	pool       *Pool
	ctx        context.Context
	region     uint32
	objectives Objectives
	claims     claims
	// live says that the walk is in the volume, and not yet in its snapshots.
	live bool
	// hold is the end of the volume's hold, if the data is to stay on its tiers.
	hold      chunkmap.Second
	shipments map[route]*shipment
}

// claims is what other volumes demand of the chunks and extents that they share.
type claims struct {
	chunks  map[pointer.ID]demand
	extents map[pointer.ID]bool
}

func (p *Pool) migrate(ctx context.Context, v *volume, progress func(bytes int64)) (err error) {
	p.mu.Lock()
	m := &migration{pool: p, ctx: ctx, region: v.tree.Region, objectives: v.record.Objectives, shipments: map[route]*shipment{}}
	family, rivals := v.family(), p.rivalsOf(v, v.record.Objectives)
	if time.Now().Before(v.record.HeldUntil) {
		m.hold = chunkmap.SecondOf(v.record.HeldUntil)
	}
	p.mu.Unlock()
	if m.claims, err = p.findClaims(ctx, rivals); err != nil {
		return err
	}
	w := &walk{pool: p, ctx: ctx, seen: map[pointer.ID]bool{}, onExtent: m.assign, onRange: func(view *rangeView) error {
		progress(tree.RangeBlocks * blockBytes)
		return cmp.Or(p.change(func() error { return m.gather(view) }), shipAll(m.shipments, maxPicked))
	}}
	for _, member := range family {
		m.live = member == v
		if err := w.volume(member); err != nil {
			return err
		}
	}
	return shipAll(m.shipments, 1)
}

// rival is a volume or a snapshot, and what its objectives demand.
type rival struct {
	*volume
	demand demand
}

// rivalsOf lists the volumes that may share with v, and demand more than these objectives.
func (p *Pool) rivalsOf(v *volume, o Objectives) (rivals []rival) {
	for _, other := range p.volumes.inOrder() {
		if d := other.record.Objectives.demand(); other != v && v.record.Shares && other.record.Shares && !o.demand().covers(d) {
			for _, member := range other.family() {
				rivals = append(rivals, rival{member, d})
			}
		}
	}
	return rivals
}

// noteDemandGone is called when a volume with this record no longer makes its
// demands. What was stored so for its sake need not be any more.
func (p *Pool) noteDemandGone(was volumeRecord) {
	for _, v := range p.volumes.byName {
		if was.Shares && v.record.Shares && !v.record.Objectives.demand().covers(was.Objectives.demand()) {
			v.upkeep.migrate = true
		}
	}
}

func (p *Pool) findClaims(ctx context.Context, rivals []rival) (claims, error) {
	c := claims{map[pointer.ID]demand{}, map[pointer.ID]bool{}}
	seen := map[demand]map[pointer.ID]bool{}
	for _, r := range rivals {
		if seen[r.demand] == nil {
			seen[r.demand] = map[pointer.ID]bool{}
		}
		w := &walk{pool: p, ctx: ctx, seen: seen[r.demand]}
		w.onExtent = func(s tree.Stretch) error {
			if s.Shared {
				c.extents[s.Extent] = true
			}
			return nil
		}
		w.onRange = func(view *rangeView) error {
			for i, l := range view.locations {
				if id := view.pointers[i].ID; l.Refs > 1 || l.Refs == 1 && view.shared {
					c.chunks[id] = r.demand.join(cmp.Or(c.chunks[id], r.demand))
				}
			}
			return nil
		}
		if err := w.volume(r.volume); err != nil {
			return c, err
		}
	}
	return c, nil
}

func (m *migration) assign(s tree.Stretch) error {
	if m.pool.regions.get(s.Region).objectives == m.objectives.placing() || m.claims.extents[s.Extent] {
		return nil
	}
	return m.pool.forest.Assign(s.Extent, m.region)
}

// gather is a step that relabels or picks the blocks of a range that are not where they should be.
func (m *migration) gather(view *rangeView) error {
	p := m.pool
	if err := p.admit(0); err != nil {
		return err
	}
	p.background.changes-- // Hosts are no less idle for this.
	for _, to := range view.pointers {
		if to.Kind != pointer.Block {
			continue
		}
		l, err := p.chunks.Probe(to)
		if err == nil && l.Slab != nil && !l.Slab.Stuck {
			err = m.consider(to, l)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (m *migration) consider(to pointer.Pointer, l chunkmap.Location) (err error) {
	p, s, own := m.pool, l.Slab, m.objectives.demand()
	want, has := own.join(cmp.Or(m.claims.chunks[to.ID], own)), p.regions.get(s.Region).objectives.demand()
	r := route{tier: s.Tier(), region: s.Region, hold: m.hold, leavePercent: 10}
	if has != want {
		if r.region = m.region; want != own {
			r.region, err = p.regionFor(want.applyTo(m.objectives))
		}
	}
	if err == nil {
		err = p.chunks.Relabel(to.ID, r.region)
	}
	if err != nil {
		return err
	}
	switch {
	case m.hold != 0:
	case want.tiering == TieringSSD && p.sizes().holdsData(raid.SSD):
		r.tier = raid.SSD
	case l.Remote() && (!want.allows(chunkmap.Cloud) || want.tiering == TieringSnapshotOnly && m.live):
		r.tier, r.anyLocal = p.sizes().dataTiers[0], true
	}
	if r.tier == s.Tier() && (r.region == s.Region || l.Remote() || has.compression == want.compression && p.fills(to.ID, s)) {
		if r.region != s.Region || s.HeldUntil > m.hold {
			marks := p.chunks.Slabs.Mark(s)
			marks.Region, marks.HeldUntil = r.region, min(s.HeldUntil, m.hold)
		}
		return nil
	}
	if m.shipments[r] == nil {
		m.shipments[r] = p.newShipment(m.ctx, r)
		m.shipments[r].bySlot = true
	}
	m.shipments[r].pick(to)
	return nil
}

// fills reports that all that lives in a slab on the devices is of one fetched chunk.
func (p *Pool) fills(id pointer.ID, s *chunkmap.Slab) bool {
	entry, _ := p.chunks.Entry(id)
	return entry.Slabs() == 1 && s.Live() == entry.Cost()
}
