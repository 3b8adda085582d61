package raid

import (
	"slices"
	"sort"
)

// Space is a tier's room for data, after parity.
type Space struct {
	TotalBytes, FreeBytes int64
	// Parity is what a new group would have, with the devices that are online.
	Parity int
}

// Space takes no lock.
func (p *Pool) Space(t Tier) Space {
	return Space{p.tiers[t].totalBytes.Load(), p.tiers[t].freeBytes.Load(), int(p.tiers[t].parityNow.Load())}
}

// Shape is the shape that a tier's groups have when no device is out. Data is
// 0 for a tier that holds no data.
func (p *Pool) Shape(t Tier) Shape { return Shape{p.tiers[t].Data, p.tiers[t].Parity} }

// recount works out each tier's Space anew, after the groups or the devices changed.
func (p *Pool) recount() {
	var total, free [tierCount]int64
	for _, g := range p.groups {
		if !g.journal {
			total[g.tier()] += g.dataBytes(g.usedRows)
		}
		if g.writable() {
			free[g.tier()] += g.dataBytes(g.rows - g.usedRows)
		}
	}
	for t := range tierCount {
		for _, batch := range p.formable(t) {
			free[t] += batch.groups * int64(batch.Data) * p.tiers[t].SliceBytes
		}
		shape, _ := p.onlineShape(t)
		p.tiers[t].parityNow.Store(int32(shape.Parity))
		p.tiers[t].totalBytes.Store(total[t] + free[t])
		p.tiers[t].freeBytes.Store(free[t])
	}
}

// batch is some groups of one shape.
type batch struct {
	Shape
	groups int64
}

// formable lists the groups that a tier still has room for, in the order in
// which they would be made. A tier that lacks a device goes on with narrower
// ones as its devices fill up, or one small survivor could strand the rest.
func (p *Pool) formable(t Tier) (batches []batch) {
	shape, devices := p.onlineShape(t)
	whole := !slices.ContainsFunc(p.devices, func(d *device) bool { return d.tier == t && !d.online() })
	rooms := make([]int64, len(devices))
	for i, d := range devices {
		rooms[i] = d.room(p.tiers[t].SliceBytes)
	}
	for limit := p.tableRoom(int64(shape.Data + shape.Parity)); shape.Data > 0; shape.Data-- {
		// n groups fit if the devices have enough slices with none giving more than n.
		n := int64(sort.Search(int(limit), func(i int) bool {
			n, sum := int64(i+1), int64(0)
			for _, room := range rooms {
				sum += min(room, n)
			}
			return sum < n*int64(shape.Data+shape.Parity)
		}))
		if limit -= n; n > 0 {
			batches = append(batches, batch{shape, n})
		}
		if whole {
			break
		}
		for i := range rooms {
			rooms[i] = max(rooms[i]-n, 0)
		}
	}
	return batches
}

// tableRoom is how many more groups of a width are sure to fit in a root record.
func (p *Pool) tableRoom(width int64) int64 {
	const (
		otherBytes  = 32 << 10 // the payload and the kept rows
		deviceBytes = 16 + maxPathBytes
		groupBytes  = 16
		sliceBytes  = 7
	)
	room := p.slotBytes() - otherBytes - int64(len(p.devices))*deviceBytes
	for _, g := range p.groups {
		room -= groupBytes + int64(len(g.slices))*sliceBytes
	}
	return max(room/(groupBytes+width*sliceBytes), 0)
}

// slotBytes is the length of the longest root record that every device has room for.
func (p *Pool) slotBytes() int64 {
	n := p.devices[0].geometry.SlotBytes()
	for _, d := range p.devices {
		n = min(n, d.geometry.SlotBytes())
	}
	return n
}
