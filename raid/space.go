package raid

import (
	"math"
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
	s := Space{p.tiers[t].totalBytes.Load(), p.tiers[t].freeBytes.Load(), int(p.tiers[t].parityNow.Load())}
	if t == SSD {
		s.FreeBytes = max(s.FreeBytes-p.scratchBytes.Load(), 0)
	}
	return s
}

// Shape is the shape that a tier's groups have when no device is out. Data is
// 0 for a tier that holds no data.
func (p *Pool) Shape(t Tier) Shape { return *p.tiers[t].shape.Load() }

func (p *Pool) shapeOf(t Tier) Shape { return Shape{p.tiers[t].Data, p.tiers[t].Parity} }

// recount works out each tier's Space anew, after the groups or the devices changed.
func (p *Pool) recount() {
	for t := range tierCount {
		tier := &p.tiers[t]
		tier.whole = !slices.ContainsFunc(p.members(), func(d *device) bool { return d.tier == t && !d.online() && d.staying() })
		free := p.freeBytes(t)
		total := free
		for _, g := range p.groups {
			switch {
			case g.journal || g.tier != t:
			case g.vacating && g.margin() >= 0: // Its room is about to come back.
				total += g.dataBytes(g.rows)
			default:
				total += g.dataBytes(g.usedRows)
			}
		}
		shape, _ := p.onlineShape(t)
		tier.parityNow.Store(int32(shape.Parity))
		tier.shape.Store(new(p.shapeOf(t)))
		tier.totalBytes.Store(total)
		tier.freeBytes.Store(free)
	}
}

func (p *Pool) freeBytes(t Tier) (n int64) {
	for _, g := range p.groups {
		if g.tier == t && g.writable() {
			n += g.dataBytes(g.rows - g.usedRows)
		}
	}
	for _, batch := range p.formable(t) {
		n += batch.groups * int64(batch.Data) * p.tiers[t].SliceBytes
	}
	return n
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
	rooms := make([]int64, len(devices))
	for i, d := range devices {
		rooms[i] = d.room(p.tiers[t].SliceBytes)
	}
	for limit := p.tableRoom(int64(shape.Data + shape.Parity)); shape.Data > 0; shape.Data-- {
		n := groupsThatFit(rooms, int64(shape.Data+shape.Parity), limit)
		if limit -= n; n > 0 {
			batches = append(batches, batch{shape, n})
		}
		if p.tiers[t].whole {
			break
		}
		for i := range rooms {
			rooms[i] = max(rooms[i]-n, 0)
		}
	}
	return batches
}

// groupsThatFit is the most groups for which devices have enough slices, with
// none giving more than one to each.
func groupsThatFit(rooms []int64, width, limit int64) int64 {
	return int64(sort.Search(int(limit), func(i int) bool {
		n, sum := int64(i+1), int64(0)
		for _, room := range rooms {
			sum += min(room, n)
		}
		return sum < n*width
	}))
}

// The most that the parts of a root record take.
const (
	otherRecordBytes  = 32 << 10 // the payload and the kept rows
	deviceRecordBytes = 48 + maxPathBytes
	groupRecordBytes  = 16
	sliceRecordBytes  = 8
)

func (p *Pool) tableBytes() int64 {
	n := int64(otherRecordBytes)
	for _, d := range p.members() {
		if n += deviceRecordBytes; d.gone() {
			n -= maxPathBytes
		}
	}
	for _, g := range p.groups {
		n += groupRecordBytes + int64(g.width())*sliceRecordBytes
	}
	return n
}

// tableRoom is how many more groups of a width are sure to fit in a root record.
func (p *Pool) tableRoom(width int64) int64 {
	return max((p.slotBytes()-p.tableBytes())/(groupRecordBytes+width*sliceRecordBytes), 0)
}

// slotBytes is the length of the longest root record that every device has room for.
func (p *Pool) slotBytes() int64 {
	n := int64(math.MaxInt32)
	for _, d := range p.members() {
		if !d.gone() {
			n = min(n, d.geometry.SlotBytes())
		}
	}
	return n
}
