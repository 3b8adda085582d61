package raid

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/slabd/slabd/raid/internal/label"
)

// OpenOptions steer Open.
type OpenOptions struct {
	// PoolID, if set, names the pool, and devices of no or another pool are passed over.
	PoolID string
	// Force opens what is left of a pool that has lost data.
	Force bool
	// Deadline is how long a device may take over a call. The default is DefaultDeadline.
	Deadline time.Duration
	Log      *slog.Logger
}

// Open reads a pool from its devices, in any order, and writes nothing. The
// caller claims its placements, and calls Start before it writes.
func Open(members []Member, o OpenOptions) (*Pool, error) {
	o.Deadline, o.Log = cmp.Or(o.Deadline, DefaultDeadline), cmp.Or(o.Log, slog.Default())
	surveys, passedOver, err := surveyAll(members, o)
	if err != nil {
		return nil, err
	}
	root, err := chooseRoot(surveys)
	if err != nil {
		return nil, err
	}
	p := newPool(surveys[0].label.Pool, members, o.Log)
	p.root = rootState{sequence: root.Sequence, settled: root.Settled, payload: root.Payload}
	p.nextGroup, p.upkeep, p.deadline = root.NextGroup, root.Upkeep, o.Deadline
	p.recorded = [][]label.Group{root.Groups}
	var devices []*device
	for t := range p.tiers {
		p.tiers[t].Tier = root.Tiers[t]
	}
	for i, record := range root.Devices {
		d := newDevice(i, record)
		d.setState(Missing, "it was not found")
		if err := passedOver[record.Path]; err != nil {
			d.reason = err.Error()
		}
		devices = append(devices, d)
	}
	p.devices.Store(&devices)
	for _, s := range surveys {
		if err := p.seat(s, root); err != nil {
			return nil, err
		}
	}
	for _, record := range root.Groups {
		g := p.addGroup(record)
		for _, s := range g.free.Spans() {
			g.undiscarded.Add(s)
		}
	}
	p.recount()
	return p, p.judgeLoss(o.Force)
}

// seatOf finds the device that a label names.
func (p *Pool) seatOf(s *survey) (*device, error) {
	if n := int(s.label.Device); n < len(p.members()) && int64(p.members()[n].geometry) == s.label.SizeBytes {
		return p.members()[n], nil
	}
	return nil, fmt.Errorf("%s has a label of this pool, but %w", s.Path, ErrStranger)
}

// seat gives a surveyed device its place in the pool.
func (p *Pool) seat(s *survey, root *label.Root) error {
	d, err := p.seatOf(s)
	if err != nil || d.gone() {
		p.log.Warn("device left out: it is no longer in the pool", "path", s.Path)
		return nil
	}
	if d.link.Load().io != nil {
		return fmt.Errorf("%s and %s are copies of one device: leave one out", d.path(), s.Path)
	}
	d.link.Store(newLink(s.Device, s.Path))
	d.nextSlot, d.labelsWhole = s.nextSlot, s.labelsWhole
	d.written.Store(1) // What was read may be what a killed process never synced.
	switch {
	case d.standing == label.Banned:
		d.setState(Failed, bannedReason)
	case s.root == nil && s.readErr != nil:
		d.setState(Failed, fmt.Sprintf("read failed: %v", s.readErr))
	case root.Devices[d.number].Out || s.root == nil || s.root.Sequence < root.Settled || s.root.Devices[d.number].Joined < d.joined:
		d.setState(Failed, "it is stale: it has missed writes")
	default:
		d.setState(Online, "")
		if s.readErr != nil {
			d.readErrors.Add(1)
			p.log.Warn("a label or a root record cannot be read, so another counts", "path", d.path(), "cause", s.readErr)
		}
		if !d.labelsWhole {
			p.log.Warn("a label is damaged, and will be written again", "path", d.path())
		}
	}
	return nil
}

// judgeLoss refuses a pool with a lost group in use, or abandons the group.
func (p *Pool) judgeLoss(force bool) error {
	var out []string
	inUse, lost := 0, 0
	for _, g := range p.groups {
		if !g.recordedInUse || g.abandoned {
			continue
		}
		if inUse++; g.margin() >= 0 {
			continue
		}
		lost++
		g.abandoned = force
		for _, c := range g.columns() {
			if d := c.device; !d.online() {
				out = append(out, fmt.Sprintf("%s is %s (%s)", d.path(), d.now(), d.reason))
			} else if c.stale {
				out = append(out, d.path()+" has yet to be rebuilt")
			}
		}
	}
	if lost == 0 || force {
		return nil
	}
	slices.Sort(out)
	return fmt.Errorf("%w, in %d of %d parity groups: %s", ErrDataLoss, lost, inUse, strings.Join(slices.Compact(out), ", "))
}
