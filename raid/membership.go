package raid

import (
	"fmt"
	"slices"

	"github.com/slabd/slabd/raid/internal/label"
)

// Change is a change to a pool's devices or shape, which is made whole or refused.
type Change struct {
	// Add is overwritten, whatever it holds.
	Add []Member
	// Remove is the path of a device to empty and let go of. What is added takes its tier.
	Remove string
	// Shape is the new shape, if any. Where a number is Auto, the old one is kept if it makes sense.
	Shape *Shape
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
