package raid

import (
	"errors"
	"fmt"
	"slices"

	"github.com/slabd/slabd/raid/internal/label"
)

// ErrRefused is the kind of error for a change of devices or shape that the pool will not make.
var ErrRefused = errors.New("refused")

type refusal string

func refusef(format string, args ...any) error { return refusal(fmt.Sprintf(format, args...)) }
func (r refusal) Error() string                { return string(r) }
func (r refusal) Unwrap() error                { return ErrRefused }

// Change is a change to a pool's devices or shape, which is made whole or refused.
type Change struct {
	// Add is overwritten, whatever it holds.
	Add []Member
	// Remove is the path of a device to empty and let go of. What is added takes its tier.
	Remove string
	// Shape is the new shape, if any. Where a number is Auto, the old one is kept if it makes sense.
	Shape *Shape
}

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

// Apply makes a change durable. The data follows with Rebuild and Vacate. If the
// change costs room, approve is first asked whether the data will fit.
func (p *Pool) Apply(c Change, approve func(Outlook) error) error {
	p.membershipMu.Lock()
	defer p.membershipMu.Unlock()
	if err := p.Halted(); err != nil {
		return err
	}
	p.mu.Lock()
	next, err := p.plan(c)
	p.mu.Unlock()
	if err == nil && (next.leaving != nil || c.Shape != nil) {
		err = approve(next.outlook)
	}
	if err != nil {
		return err
	}
	for i, d := range next.added {
		if err := p.prepare(d, c.Add[i].Device); err != nil {
			return fmt.Errorf("device %s: %w", c.Add[i].Path, err)
		}
	}
	for i, d := range next.added {
		p.mu.Lock()
		members := append(slices.Clone(p.members()), d)
		p.devices.Store(&members)
		p.tiers[d.tier].SliceBytes = next.tiers[d.tier].SliceBytes
		p.mu.Unlock()
		if err := p.admit(d, newLink(c.Add[i].Device, c.Add[i].Path), d.nextSlot); err != nil {
			return err
		}
	}
	p.mu.Lock()
	for t := range p.tiers {
		p.tiers[t].Data, p.tiers[t].Parity, p.tiers[t].SliceBytes = next.tiers[t].Data, next.tiers[t].Parity, next.tiers[t].SliceBytes
	}
	if next.leaving != nil {
		next.leaving.standing = label.Leaving
	}
	p.tableVersion.Add(1)
	p.devicesChanged()
	p.mu.Unlock()
	return p.settle()
}

// prepare clears the ends of a new device, which may hold root records of this very pool.
func (p *Pool) prepare(d *device, io Device) error {
	o, blank := newOutsider(io, p.deadline), make([]byte, d.geometry.EndBytes())
	for end := range label.Ends {
		if err := o.do(write, blank, d.geometry.EndOffset(end)); err != nil {
			return err
		}
	}
	return o.do(syncCache, nil, 0)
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

// deviceAt finds a device by its path. If one has taken another's path, the old one is meant.
func (p *Pool) deviceAt(path string) (*device, error) {
	for _, d := range p.members() {
		if d.path() == path && d.standing != label.Gone {
			return d, nil
		}
	}
	return nil, fmt.Errorf("%s: %w: `slabd device list` shows those that are", path, ErrStranger)
}

// Dismiss lets go of the devices that were being removed and are empty now.
// Watch then returns them.
func (p *Pool) Dismiss() error {
	p.membershipMu.Lock()
	defer p.membershipMu.Unlock()
	for _, d := range p.members() {
		p.mu.Lock()
		empty, worked := d.standing == label.Leaving && !slices.ContainsFunc(p.groups, func(g *group) bool { return g.has(d) }), d.online()
		if empty {
			d.standing = label.Gone
			d.setState(Missing, "it was removed")
			d.link.Load().calls.Add(1) // It is not released before it is wiped.
			p.tableVersion.Add(1)
			p.devicesChanged()
		}
		l := d.link.Load()
		p.mu.Unlock()
		if !empty {
			continue
		}
		err := p.settle()
		if err == nil && worked {
			if err := p.prepare(d, l.io); err != nil {
				p.log.Warn("cannot wipe the labels of a removed device", "path", l.path, "cause", err)
			}
		}
		if l.leave(); err != nil {
			return err
		}
	}
	return nil
}
