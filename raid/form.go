package raid

import (
	"cmp"
	"slices"

	"github.com/slabd/slabd/raid/internal/label"
)

// formGroup makes a group on the given devices, each of which has a free slice.
// Those that have fewest parity slices get this group's, as reads do not touch them.
func (p *Pool) formGroup(on []*device, data int, sliceBytes int64, journal bool) *group {
	parity := make([]int, len(p.members()))
	for _, g := range p.groups {
		for _, c := range g.columns()[g.data:] {
			parity[c.device.number]++
		}
	}
	slices.SortStableFunc(on, func(a, b *device) int {
		return cmp.Compare(float64(parity[b.number])/float64(b.geometry), float64(parity[a.number])/float64(a.geometry))
	})
	r := label.Group{ID: p.nextGroup, Journal: journal, Data: data, SliceBytes: sliceBytes}
	p.nextGroup++
	for _, d := range on {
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
	on := p.choose(nil, candidates, shape.Data+shape.Parity, p.tiers[t].SliceBytes, (*device).room)
	return p.formGroup(on, shape.Data, p.tiers[t].SliceBytes, false)
}

// onlineShape is the widest shape that a tier's working devices allow, and those devices.
func (p *Pool) onlineShape(t Tier) (Shape, []*device) {
	var online []*device
	for _, d := range p.members() {
		if d.tier == t && d.takesSlices() {
			online = append(online, d)
		}
	}
	return p.shapeOf(t).narrow(len(online)), online
}

// choose extends chosen to n devices, as far as the candidates have room. Those
// with most room come first, which leaves the most groups possible. Among near
// equals, it takes those that share fewest groups with the ones chosen, so that
// a failure draws on every device.
func (p *Pool) choose(chosen, candidates []*device, n int, sliceBytes int64, room func(*device, int64) int64) []*device {
	rooms, shared := make([]int64, len(p.members())), make([]int, len(p.members()))
	candidates = slices.DeleteFunc(slices.Clone(candidates), func(d *device) bool {
		rooms[d.number] = room(d, sliceBytes)
		return rooms[d.number] == 0
	})
	for first := true; len(chosen) < n && len(candidates) > 0; first = false {
		most := rooms[slices.MaxFunc(candidates, func(a, b *device) int { return cmp.Compare(rooms[a.number], rooms[b.number]) }).number]
		// Being a little unequal is harmless while there is time to make up for it.
		least := most - min(most/8, 2)
		if first {
			least = most
		}
		best := slices.MinFunc(candidates, func(a, b *device) int {
			return cmp.Or(cmp.Compare(min(rooms[b.number], least), min(rooms[a.number], least)),
				cmp.Compare(shared[a.number], shared[b.number]), cmp.Compare(rooms[b.number], rooms[a.number]))
		})
		chosen = append(chosen, best)
		candidates = slices.DeleteFunc(candidates, func(d *device) bool { return d == best })
		for _, g := range p.groups {
			if g.columnOn(best) >= 0 {
				for _, c := range g.columns() {
					shared[c.device.number]++
				}
			}
		}
	}
	return chosen
}

// freeSlices is the number of slices of a size that fit in the device's free space.
func (d *device) freeSlices(sliceBytes int64) (n int64) {
	for _, s := range d.free.Spans() {
		n += s.Len() / sliceBytes
	}
	return n
}

// room is the number of slices that d can give to new groups. Some are always
// held back, or a full pool could not begin a rebuild.
func (d *device) room(sliceBytes int64) int64 {
	return max(d.freeSlices(sliceBytes)-max(int64(d.geometry)/sliceBytes/64, 1), 0)
}
