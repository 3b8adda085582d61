package raid

import (
	"cmp"
	"slices"

	"github.com/slabd/slabd/raid/internal/spans"
)

func (g *group) needsNewSlice() bool {
	return slices.ContainsFunc(g.columns(), func(c column) bool { return !c.device.takesSlices() })
}

func (p *Pool) cornered(g *group) bool {
	_, devices := p.onlineShape(g.tier)
	return g.needsNewSlice() && !slices.ContainsFunc(devices, func(d *device) bool { return !g.has(d) })
}

func (p *Pool) cramped(g *group) bool {
	return g.needsNewSlice() && !p.cornered(g) && p.targetFor(g) == nil
}

// Vacate picks groups to be emptied, which get no more writes until end is
// called, and lists what lies in them. The caller writes that elsewhere and
// frees it; Discard then gives the slices back. Their free rows come to no more
// than roomBytes, unless there is only one.
//
// The groups are those of an outdated shape. Failing that, if a rebuild has run
// out of free slices, it is the one with least in it.
func (p *Pool) Vacate(roomBytes int64) (tags []Tag, end func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var cramped [tierCount]bool
	for _, g := range p.groups {
		cramped[g.tier] = cramped[g.tier] || p.wantsRefill(g) && p.cramped(g)
	}
	candidates := slices.DeleteFunc(slices.Clone(p.groups), func(g *group) bool {
		return !g.writable() || g.rebuilding || g.setbacks >= maxSetbacks || !p.outdated(g) && !cramped[g.tier]
	})
	slices.SortStableFunc(candidates, func(a, b *group) int {
		return cmp.Or(compareBool(p.outdated(b), p.outdated(a)), cmp.Compare(a.usedRows, b.usedRows))
	})
	var chosen []*group
	for _, g := range candidates {
		// Making room for a rebuild gives up the group's space, so it has to be spare.
		if roomBytes -= g.dataBytes(g.rows); roomBytes < 0 && !p.outdated(g) || chosen != nil && (roomBytes < 0 || !p.outdated(g) || len(chosen) == 16) {
			break
		}
		chosen, g.vacating = append(chosen, g), true
		p.letGoOfKept(g, spans.Span{End: g.rows})
		for _, pl := range g.placements {
			tags = append(tags, pl.tag)
		}
	}
	if chosen == nil {
		return nil, nil
	}
	p.thrifty.Store(!p.outdated(chosen[0]))
	p.recount()
	return tags, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		for _, g := range chosen {
			g.vacating = false
			g.setbacks++ // It matters only if the group is still there.
		}
		p.thrifty.Store(false)
		p.recount()
	}
}

// Retry gives a new chance to the groups on which work has failed, but not to lost ones.
func (p *Pool) Retry() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, g := range p.groups {
		if g.margin() >= 0 {
			g.setbacks = 0
		}
	}
}
