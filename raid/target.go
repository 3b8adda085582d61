package raid

import (
	"cmp"
	"slices"

	"github.com/slabd/slabd/raid/internal/spans"
)

// wantsRefill reports that a group has a column to replace, and enough others to do so.
func (p *Pool) wantsRefill(g *group) bool {
	if g.journal || g.usedRows == 0 || g.vacating || g.lost() == 0 && !g.leaving() {
		return false
	}
	online := 0
	for _, c := range g.columns() {
		if c.device.online() {
			online++
		}
	}
	return online >= g.data && g.setbacks < maxSetbacks
}

// nextRefill picks the group that most needs new slices and can have them, and takes those.
func (p *Pool) nextRefill(affordBytes int64) *refill {
	p.mu.Lock()
	defer p.mu.Unlock()
	needy := slices.DeleteFunc(slices.Clone(p.groups), func(g *group) bool { return g.rebuilding || !p.wantsRefill(g) })
	slices.SortStableFunc(needy, func(a, b *group) int {
		return cmp.Or(compareBool(a.lost() == 0, b.lost() == 0), cmp.Compare(a.margin(), b.margin()))
	})
	for _, g := range needy {
		for i, c := range g.columns() {
			switch {
			case c.stale && c.device.takesSlices():
				g.editColumn(i, func(c *column) { c.incoming = c.slice })
			case !c.good() || !c.device.staying():
				if d := p.targetFor(g); d != nil {
					affordBytes -= p.bringIn(g, i, d, affordBytes)
				}
			}
		}
		if job := p.beginRefill(g); job != nil {
			return job
		}
	}
	if len(needy) > 0 {
		return nil
	}
	return p.nextEvening()
}

// targetFor picks a device for a new slice of a group: among those with about most room, the least busy.
func (p *Pool) targetFor(g *group) *device {
	_, candidates := p.onlineShape(g.tier)
	var most int64
	candidates = slices.DeleteFunc(candidates, g.has)
	for _, d := range candidates {
		most = max(most, d.freeSlices(g.sliceBytes()))
	}
	if most == 0 {
		return nil
	}
	candidates = slices.DeleteFunc(candidates, func(d *device) bool { return d.freeSlices(g.sliceBytes()) < most-most/3 })
	return slices.MinFunc(candidates, func(a, b *device) int { return cmp.Compare(a.load, b.load) })
}

// bringIn gives a column an incoming slice on a device, and returns the free
// Space that this cost. It does nothing if that would be more than affordBytes.
func (p *Pool) bringIn(g *group, i int, d *device, affordBytes int64) (cost int64) {
	before := p.Space(g.tier).FreeBytes
	room, _ := d.free.FirstFit(g.sliceBytes())
	d.free.Remove(room.Prefix(g.sliceBytes()))
	if cost = before - p.freeBytes(g.tier); cost > max(affordBytes, 0) {
		d.free.Add(room.Prefix(g.sliceBytes()))
		return 0
	}
	g.editColumn(i, func(c *column) { c.incoming = slice{d, room.Start} })
	d.load += g.usedRows * rowBytes
	p.recount()
	return cost
}

func (p *Pool) beginRefill(g *group) *refill {
	job := &refill{group: g, links: make([]*link, g.width()), lost: g.margin() < 0}
	for i, c := range g.columns() {
		if c.incoming.device != nil {
			job.links[i], g.rebuilding = c.incoming.device.link.Load(), true
		}
	}
	if !g.rebuilding {
		return nil
	}
	// The new slices have no room set aside in them.
	p.letGoOfKept(g, spans.Span{End: g.rows})
	job.placements = slices.Clone(g.placements)
	return job
}

// nextEvening moves a slice from a fuller device to an emptier one, in a tier that has gained a device.
func (p *Pool) nextEvening() *refill {
	for t := range tierCount {
		if !p.tiers[t].Rebalance {
			continue
		}
		if job := p.evenOut(t); job != nil {
			return job
		}
		if !slices.ContainsFunc(p.groups, func(g *group) bool { return g.rebuilding }) {
			p.tiers[t].Rebalance = false
			p.tableVersion.Add(1)
		}
	}
	return nil
}

func (p *Pool) evenOut(t Tier) *refill {
	taken := make([]int64, len(p.members()))
	for _, g := range p.groups {
		for _, c := range g.columns() {
			if d := cmp.Or(c.incoming.device, c.device); g.usedRows > 0 && !g.journal {
				taken[d.number] += g.sliceBytes()
			}
		}
	}
	share := func(d *device, more int64) float64 { return float64(taken[d.number]+more) / float64(d.geometry) }
	// Groups of an old shape are about to be emptied. They move only if new groups need their slices.
	stuck := p.formable(t) == nil
	movable := func(g *group) bool {
		// One that lacks parity stays on the devices that have lasted, until it can be given more.
		exposed := g.shape().Parity < p.shapeOf(t).Parity && !p.outdated(g)
		return g.usedRows > 0 && g.writable() && !g.rebuilding && g.lost() == 0 && g.setbacks < maxSetbacks && !exposed && (stuck || g.shape() == p.shapeOf(t))
	}
	_, devices := p.onlineShape(t)
	slices.SortStableFunc(devices, func(a, b *device) int { return cmp.Compare(share(a, 0), share(b, 0)) })
	for n, to := range devices {
		for _, from := range slices.Backward(devices[n+1:]) {
			for _, g := range p.groups {
				i := g.columnOn(from)
				if i < 0 || !movable(g) || g.has(to) || to.room(g.sliceBytes()) == 0 || share(to, g.sliceBytes()) >= share(from, 0) {
					continue
				}
				// The old slice makes up for the new one.
				p.bringIn(g, i, to, p.Space(t).FreeBytes/2)
				return p.beginRefill(g)
			}
		}
	}
	return nil
}
