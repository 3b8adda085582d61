package layout

import (
	"context"
	"slices"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/tree"
	"github.com/slabd/slabd/raid"
)

// migration brings the extents and chunks of a volume and its snapshots into a
// region that meets their objectives. No pointer changes, so snapshots and
// clones go on sharing what they shared.
//
// What is shared is stored as the most demanding of its users needs it:
// uncompressed if one of them wants that, and on SSD likewise.
type migration struct {
	pool       *Pool
	ctx        context.Context
	region     uint32
	objectives Objectives
	// The claimed chunks and extents are those that other volumes want uncompressed.
	claimedChunks, claimedExtents map[pointer.ID]bool
	// batches gathers chunks by where they are to go.
	batches []*transfer
}

// transfer is some chunks on their way into one slab.
type transfer struct {
	home
	chunks map[pointer.ID]bool
	order  []pointer.ID
	// bytes is their length uncompressed.
	bytes int64
}

func (p *Pool) migrate(ctx context.Context, v *volume, progress func(bytes int64)) error {
	p.mu.Lock()
	m := &migration{pool: p, ctx: ctx, region: v.tree.Region, objectives: v.record.Objectives}
	family, rivals := v.family(), p.rivalsOf(v)
	p.mu.Unlock()
	if err := m.findClaims(rivals); err != nil {
		return err
	}
	w := &walk{pool: p, ctx: ctx, seen: map[pointer.ID]bool{}, onExtent: m.assign, onRange: func(view *rangeView) error {
		progress(tree.RangeBlocks * blockBytes)
		return m.gather(view)
	}}
	for _, member := range family {
		if err := w.volume(member); err != nil {
			return err
		}
	}
	for _, t := range m.batches {
		if err := m.send(t); err != nil {
			return err
		}
	}
	return nil
}

// rivalsOf lists the volumes that may share with v, and want uncompressed what it does not.
func (p *Pool) rivalsOf(v *volume) (rivals []*volume) {
	for _, other := range p.volumes.inOrder() {
		if v.record.Shares && v.record.Objectives.Compression && other.record.Shares && !other.record.Objectives.Compression {
			rivals = append(rivals, other.family()...)
		}
	}
	return rivals
}

// noteDemandGone is called when a volume with this record no longer wants its
// data uncompressed. What it kept so for others may be compressed now.
func (p *Pool) noteDemandGone(was volumeRecord) {
	if was.Shares && !was.Objectives.Compression {
		for _, v := range p.volumes.byName {
			v.upkeep.migrate = v.upkeep.migrate || v.record.Shares && v.record.Objectives.Compression
		}
	}
}

func (m *migration) findClaims(rivals []*volume) error {
	m.claimedChunks, m.claimedExtents = map[pointer.ID]bool{}, map[pointer.ID]bool{}
	w := &walk{pool: m.pool, ctx: m.ctx, seen: map[pointer.ID]bool{}}
	w.onExtent = func(s tree.Stretch) error {
		if s.Shared {
			m.claimedExtents[s.Extent] = true
		}
		return nil
	}
	w.onRange = func(view *rangeView) error {
		for i, l := range view.locations {
			if l.Refs > 1 || l.Refs == 1 && view.shared {
				m.claimedChunks[view.pointers[i].ID] = true
			}
		}
		return nil
	}
	for _, rival := range rivals {
		if err := w.volume(rival); err != nil {
			return err
		}
	}
	return nil
}

func (m *migration) assign(s tree.Stretch) error {
	if m.pool.regions.get(s.Region).objectives == m.objectives.placing() || m.claimedExtents[s.Extent] {
		return nil
	}
	return m.pool.forest.Assign(s.Extent, m.region)
}

// gather adds the chunks of a range that must move to their batches.
func (m *migration) gather(view *rangeView) error {
	for i, l := range view.locations {
		id := view.pointers[i].ID
		if l.Slab == nil || i > 0 && view.pointers[i-1].ID == id {
			continue
		}
		if err := m.consider(id); err != nil {
			return err
		}
	}
	return nil
}

func (m *migration) consider(id pointer.ID) error {
	p := m.pool
	var to home
	var bytes int64
	err := p.do(func() error {
		entry, err := p.chunks.Entry(id)
		if entry == nil || entry.Places() == 0 {
			return err
		}
		s := p.chunks.Slabs.Get(entry.Slab(0))
		if s == nil || s.Stuck {
			return nil
		}
		to = homeOf(s)
		if m.objectives.Tiering == TieringSSD {
			to.tier = raid.SSD
		}
		if p.regions.get(to.region).objectives.Compression != m.objectives.Compression && !m.claimedChunks[id] {
			to.region = m.region
		}
		if to != homeOf(s) {
			bytes = int64(entry.Live()) * blockBytes
		}
		return nil
	})
	if bytes == 0 {
		return err
	}
	i := slices.IndexFunc(m.batches, func(t *transfer) bool { return t.home == to })
	if i < 0 {
		i, m.batches = len(m.batches), append(m.batches, &transfer{home: to, chunks: map[pointer.ID]bool{}})
	}
	t := m.batches[i]
	if t.chunks[id] {
		return nil
	}
	if t.bytes+bytes > p.sizes().batchBytes() {
		if err := m.send(t); err != nil {
			return err
		}
	}
	t.chunks[id], t.order, t.bytes = true, append(t.order, id), t.bytes+bytes
	return nil
}

// send has the mover carry a batch, and empties it.
func (m *migration) send(t *transfer) error {
	p := m.pool
	if len(t.order) == 0 {
		return nil
	}
	if err := m.findRoom(t); err != nil {
		return err
	}
	p.mover.mu.Lock()
	defer p.mover.mu.Unlock()
	var sources []*chunkmap.Slab
	err := p.do(func() error {
		sources = sources[:0]
		for _, id := range t.order {
			entry, err := p.chunks.Entry(id)
			if err != nil {
				return err
			}
			for place := 0; entry != nil && place < entry.Places(); place++ {
				if s := p.chunks.Slabs.Get(entry.Slab(place)); s != nil && !slices.Contains(sources, s) {
					sources = append(sources, s)
				}
			}
		}
		for _, s := range sources {
			s.Pin()
		}
		return nil
	})
	if err == nil && len(sources) > 0 {
		err = p.carry(sources, t.chunks, t.home)
	}
	clear(t.chunks)
	t.order, t.bytes = t.order[:0], 0
	return err
}

// findRoom fails with "no space" unless the batch fits where it is to go, uncompressed.
func (m *migration) findRoom(t *transfer) error {
	p := m.pool
	reached, err := p.makeHeadroom(m.ctx, func(budget) int64 { return t.bytes })
	if err == nil && m.objectives.Tiering == TieringSSD && locked(p, p.freeingBytes) > p.raid.Space(t.tier).FreeBytes {
		err = p.checkpoint(ifChanged)
	}
	if err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	free := p.raid.Space(t.tier).FreeBytes
	if t.tier == p.sizes().reserveTier {
		free -= p.catalogRoom()
	}
	if !reached || p.raid.HostFull() || !m.objectives.Compression && p.budget().spare < t.bytes ||
		m.objectives.Tiering == TieringSSD && free < 2*t.bytes {
		return errNoSpace
	}
	return nil
}
