package raid

import (
	"cmp"
	"slices"

	"github.com/slabd/slabd/raid/internal/label"
	"github.com/slabd/slabd/raid/internal/spans"
)

// group is a parity group.
type group struct {
	id      uint64
	journal bool
	data    int
	rows    int64
	slices  []slice

	// Guarded by Pool.mu. A row is used, free, kept, or out of all three for the
	// moment that it takes to discard it or set room aside for it.
	usedRows int64
	free     spans.Set
	kept     spans.Set
	// stale is the free rows that still take up room in thin devices.
	stale     spans.Set
	abandoned bool
	// recordedInUse is what the next root record must say at the least.
	recordedInUse bool
}

type slice struct {
	device *device
	offset int64
}

func (g *group) tier() Tier { return g.slices[0].device.tier }

func (g *group) has(d *device) bool {
	return slices.ContainsFunc(g.slices, func(s slice) bool { return s.device == d })
}

// lost counts the slices whose device is out.
func (g *group) lost() (n int) {
	for _, s := range g.slices {
		if !s.device.online() {
			n++
		}
	}
	return n
}

// margin is how many more devices the group can lose; below 0, it is lost.
func (g *group) margin() int { return len(g.slices) - g.data - g.lost() }

func (g *group) writable() bool { return !g.journal && !g.abandoned && g.margin() >= 0 }

func (g *group) dataBytes(rows int64) int64 { return rows * rowBytes * int64(g.data) }

func (g *group) record() label.Group {
	r := label.Group{
		ID: g.id, Journal: g.journal, InUse: g.recordedInUse, Abandoned: g.abandoned,
		Data: g.data, SliceBytes: g.rows * rowBytes, Kept: slices.Clone(g.kept.Spans()),
	}
	for _, s := range g.slices {
		r.Slices = append(r.Slices, label.Slice{Device: s.device.number, OffsetBytes: s.offset})
	}
	return r
}

// addGroup enters a group, with none of its rows used.
func (p *Pool) addGroup(r label.Group) *group {
	g := &group{
		id: r.ID, journal: r.Journal, data: r.Data, rows: r.SliceBytes / rowBytes,
		abandoned: r.Abandoned, recordedInUse: r.InUse,
	}
	for _, s := range r.Slices {
		d := p.devices[s.Device]
		d.free.Remove(spans.Span{Start: s.OffsetBytes, End: s.OffsetBytes + r.SliceBytes})
		g.slices = append(g.slices, slice{d, s.OffsetBytes})
	}
	g.free.Add(spans.Span{End: g.rows})
	for _, s := range r.Kept {
		g.free.Remove(s)
		g.kept.Add(s)
	}
	p.groups = append(p.groups, g)
	return g
}

// formGroup makes a group on the given devices, each of which has a free slice.
func (p *Pool) formGroup(on []*device, data int, sliceBytes int64, journal bool) *group {
	r := label.Group{ID: p.nextGroup, Journal: journal, Data: data, SliceBytes: sliceBytes}
	p.nextGroup++
	for i := range on {
		// Rotating by ID spreads the parity slices, which reads do not touch.
		d := on[(i+int(r.ID%uint64(len(on))))%len(on)]
		room, _ := d.free.FirstFit(sliceBytes)
		r.Slices = append(r.Slices, label.Slice{Device: d.number, OffsetBytes: room.Start})
	}
	g := p.addGroup(r)
	p.tableVersion.Add(1)
	p.recount()
	return g
}

// growTier makes a new group for data, or returns nil if the tier has no room for one.
func (p *Pool) growTier(t Tier) *group {
	batches := p.formable(t)
	if batches == nil {
		return nil
	}
	shape := batches[0].Shape
	_, candidates := p.onlineShape(t)
	on := p.choose(nil, candidates, shape.Data+shape.Parity, p.tiers[t].SliceBytes)
	return p.formGroup(on, shape.Data, p.tiers[t].SliceBytes, false)
}

// onlineShape is the widest shape that a tier's online devices allow, and those devices.
func (p *Pool) onlineShape(t Tier) (Shape, []*device) {
	var online []*device
	for _, d := range p.devices {
		if d.tier == t && d.online() {
			online = append(online, d)
		}
	}
	return Shape{p.tiers[t].Data, p.tiers[t].Parity}.narrow(len(online)), online
}

// choose extends chosen to n devices, as far as the candidates have room. Those
// with most room come first, which leaves the most groups possible. Among
// equals, it takes those that share fewest groups with the ones chosen, so that
// a failure draws on every device.
func (p *Pool) choose(chosen, candidates []*device, n int, sliceBytes int64) []*device {
	candidates = slices.DeleteFunc(slices.Clone(candidates), func(d *device) bool { return d.room(sliceBytes) == 0 })
	shared := make([]int, len(p.devices))
	for len(chosen) < n && len(candidates) > 0 {
		best := slices.MinFunc(candidates, func(a, b *device) int {
			return cmp.Or(cmp.Compare(b.room(sliceBytes), a.room(sliceBytes)), cmp.Compare(shared[a.number], shared[b.number]))
		})
		chosen = append(chosen, best)
		candidates = slices.DeleteFunc(candidates, func(d *device) bool { return d == best })
		for _, g := range p.groups {
			if g.has(best) {
				for _, s := range g.slices {
					shared[s.device.number]++
				}
			}
		}
	}
	return chosen
}

// room is the number of slices that d can give. Some are always held back, or
// a full pool could not begin a rebuild.
func (d *device) room(sliceBytes int64) (n int64) {
	for _, s := range d.free.Spans() {
		n += s.Len() / sliceBytes
	}
	return max(n-max(int64(d.geometry)/sliceBytes/64, 1), 0)
}

// dissolve gives back the slices of a group that has nothing left in it.
func (p *Pool) dissolve(g *group) {
	for _, s := range g.slices {
		s.device.free.Add(spans.Span{Start: s.offset, End: s.offset + g.rows*rowBytes})
	}
	p.groups = slices.DeleteFunc(p.groups, func(other *group) bool { return other == g })
	p.recount()
}

func (p *Pool) groupByID(id uint64) *group {
	i, ok := slices.BinarySearchFunc(p.groups, id, func(g *group, id uint64) int { return cmp.Compare(g.id, id) })
	if !ok {
		return nil
	}
	return p.groups[i]
}
