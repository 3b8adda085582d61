package raid

import "sort"

// Space is a tier's room for data, after parity.
type Space struct{ TotalBytes, FreeBytes int64 }

// Space takes no lock.
func (p *Pool) Space(t Tier) Space {
	return Space{p.tiers[t].totalBytes.Load(), p.tiers[t].freeBytes.Load()}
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
		shape, _ := p.nextShape(t)
		free[t] += p.formable(t) * int64(shape.Data) * p.tiers[t].SliceBytes
		p.tiers[t].totalBytes.Store(total[t] + free[t])
		p.tiers[t].freeBytes.Store(free[t])
	}
}

// formable is how many more groups a tier has room for.
func (p *Pool) formable(t Tier) int64 {
	shape, devices := p.nextShape(t)
	if shape.Data == 0 {
		return 0
	}
	width := int64(shape.Data + shape.Parity)
	rooms := make([]int64, len(devices))
	for i, d := range devices {
		rooms[i] = d.room(p.tiers[t].SliceBytes)
	}
	// n groups fit if the devices have enough slices with none giving more than n.
	return int64(sort.Search(int(p.tableRoom(width)), func(i int) bool {
		n, slices := int64(i+1), int64(0)
		for _, room := range rooms {
			slices += min(room, n)
		}
		return slices < n*width
	}))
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
