package raid

import (
	"slices"

	"github.com/slabd/slabd/raid/internal/label"
)

// Outlook is the shapes and the total room that a pool has, or will once a change is carried out.
type Outlook struct {
	Shapes     [tierCount]Shape
	TotalBytes [tierCount]int64
}

// Outlook describes the pool as it is.
func (p *Pool) Outlook() (o Outlook) {
	for t := range tierCount {
		o.Shapes[t], o.TotalBytes[t] = p.Shape(t), p.Space(t).TotalBytes
	}
	return o
}

// future is a change that has been worked out.
type future struct {
	added   []*device
	leaving *device
	tiers   [tierCount]label.Tier
	outlook Outlook
}

func (p *Pool) plan(c Change) (f future, err error) {
	if c.Remove != "" {
		if f.leaving, err = p.deviceAt(c.Remove); err != nil {
			return f, err
		}
		if slices.ContainsFunc(p.groups, func(g *group) bool { return g.usedRows > 0 && g.margin() < 0 && g.has(f.leaving) }) {
			return f, refusef("%s has data that cannot be rebuilt: overwrite or trim what `slabd status` lists as lost, and run `slabd gc`", c.Remove)
		}
	}
	var sizes [tierCount][]int64
	for _, d := range p.members() {
		if d.takesSlices() && d != f.leaving {
			sizes[d.tier] = append(sizes[d.tier], int64(d.geometry))
		}
	}
	for _, m := range c.Add {
		if f.leaving != nil {
			m.Tier = f.leaving.tier
		}
		d, err := p.newMember(m, len(f.added))
		if err != nil {
			return f, err
		}
		f.added, sizes[d.tier] = append(f.added, d), append(sizes[d.tier], int64(d.geometry))
	}
	if f.tiers, err = p.nextTiers(c, sizes, f.leaving); err != nil {
		return f, err
	}
	f.outlook = p.forecast(f.tiers, sizes)
	return f, nil
}

// newMember describes a device that is to be added, after some others.
func (p *Pool) newMember(m Member, after int) (*device, error) {
	if err := checkSize(m); err != nil {
		return nil, refusef("%v", err)
	}
	present := after
	for _, d := range p.members() {
		if d.standing != label.Gone {
			present++
		}
	}
	d := newDevice(len(p.members())+after, m.record())
	d.setState(Missing, "adding it was cut short")
	if present >= maxDevices {
		return nil, refusef("a pool has at most %d devices", maxDevices)
	}
	if p.tableBytes()+int64(after+1)*deviceRecordBytes > min(d.geometry.SlotBytes(), p.slotBytes()) {
		return nil, refusef("%s is too small beside the others: it has no room for the pool's root record", m.Path)
	}
	return d, nil
}

// nextTiers works out the tiers' shapes for the devices that there will be.
func (p *Pool) nextTiers(c Change, sizes [tierCount][]int64, leaving *device) (tiers [tierCount]label.Tier, err error) {
	for t := range tiers {
		tiers[t] = p.tiers[t].Tier
	}
	main := SSD
	if len(sizes[HDD]) >= len(sizes[SSD]) {
		main = HDD
	}
	if c.Shape != nil {
		if i := slices.IndexFunc(p.members(), func(d *device) bool { return !d.online() && d.staying() }); i >= 0 {
			return tiers, refusef("%s is %s: replace or remove it first", p.members()[i].path(), p.members()[i].now())
		}
		if tiers, err = shapeTiers(sizes, c.Shape.keeping(p.shapeOf(main), len(sizes[main]))); err != nil {
			return tiers, refusef("%v", err)
		}
		return tiers, nil
	}
	for t := range tierCount {
		n, old, other := len(sizes[t]), p.shapeOf(t), p.shapeOf(SSD+HDD-t)
		shape := old
		switch {
		case old.Data == 0 && n > 0:
			// A tier gets data once it can have parity, if the other has.
			if shape = (Shape{Auto, min(other.Parity, n-1)}).resolve(n); shape.Parity == 0 && other.Parity > 0 {
				shape = Shape{}
			}
		case leaving == nil || leaving.tier != t || n >= old.Data+old.Parity:
		case other.Data > 0 && other.Parity >= old.Parity && len(sizes[SSD+HDD-t]) > n:
			// The lesser tier narrows, and in the end hands its data to the other.
			if shape = old.narrow(n); shape.Parity < old.Parity || shape.Data == 0 {
				shape = Shape{}
			}
		default:
			return tiers, refusef("without %s the %s tier has %d working device(s), and %d data + %d parity needs %d: "+
				"use `slabd device replace`, or `slabd reshape` to a narrower shape first",
				c.Remove, t, n, old.Data, old.Parity, old.Data+old.Parity)
		}
		tiers[t].Data, tiers[t].Parity = shape.Data, shape.Parity
		if n > 0 {
			tiers[t].SliceBytes = sliceBytes(sizes[t], shape.Data+shape.Parity)
		}
	}
	return tiers, nil
}

// forecast is the room that devices of these sizes would have, filled anew.
func (p *Pool) forecast(tiers [tierCount]label.Tier, sizes [tierCount][]int64) (o Outlook) {
	var journalBytes int64
	for _, g := range p.groups {
		if g.journal {
			journalBytes += g.usedRows * rowBytes * int64(max(tiers[SSD].Parity, tiers[HDD].Parity)+1)
		}
	}
	for t, tier := range tiers {
		o.Shapes[t] = Shape{tier.Data, tier.Parity}
		if tier.Data == 0 {
			continue
		}
		var rooms []int64
		for _, size := range sizes[t] {
			rooms = append(rooms, newDevice(0, label.Device{SizeBytes: size}).room(tier.SliceBytes))
		}
		width := int64(tier.Data + tier.Parity)
		groups := groupsThatFit(rooms, width, 1<<30)
		o.TotalBytes[t] = max(groups*tier.SliceBytes-journalBytes/width, 0) * int64(tier.Data)
	}
	return o
}
