package raid

import (
	"fmt"
	"slices"
	"time"

	"github.com/slabd/slabd/raid/internal/label"
)

// consequence is what the loss of one more device would mean.
type consequence uint8

const (
	covered consequence = iota
	// losesData leaves some groups with too few slices. All that was written to
	// them is durable, so they are whole again if the devices come back.
	losesData
	// halts loses the journal, or writes that only a restart can do without.
	halts
)

func (p *Pool) consequenceOf(d *device) (worst consequence) {
	if !slices.ContainsFunc(p.members(), func(other *device) bool { return other != d && other.online() }) {
		return halts
	}
	for _, g := range p.groups {
		if i := g.columnOn(d); i >= 0 && g.usedRows > 0 && g.columns()[i].good() && g.margin() == 0 {
			if g.journal || g.writing > 0 || g.writtenIn > p.syncedEpoch {
				return halts
			}
			worst = losesData
		}
	}
	return worst
}

// fail takes out a device that has given an error.
func (p *Pool) fail(d *device, reason string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.takeOut(d, Failed, reason)
}

// failIfCovered takes out a device that is of little use, unless it is the only hope for some data.
func (p *Pool) failIfCovered(d *device, reason string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.consequenceOf(d) == covered {
		p.takeOut(d, Failed, reason)
	}
}

func (p *Pool) takeOut(d *device, state DeviceState, reason string) {
	if !d.online() {
		return
	}
	p.log.Error("device failed", "path", d.path(), "cause", reason)
	// Whoever sees the device as failed must also see what follows from that,
	// so the state changes last.
	p.tableVersion.Add(1)
	if p.consequenceOf(d) == halts {
		d.lastResort.Store(true)
		_ = p.halt(fmt.Errorf("device %s: %s; parity cannot cover it", d.path(), reason))
	} else {
		defer close(d.link.Load().cut)
	}
	d.setState(state, reason)
	if d.retryAt = time.Now(); state == Failed {
		// A device that fails again and again is given ever longer to recover.
		d.retryAt = d.retryAt.Add(30 * time.Second << (2 * min(d.failures, 6)))
		d.failures++
	}
	for _, g := range p.groups {
		g.abandoned = g.abandoned || g.margin() < 0
	}
	p.devicesChanged()
}

// devicesChanged gives a new chance to the work that the old devices did not allow.
func (p *Pool) devicesChanged() {
	for _, g := range p.groups {
		g.setbacks = 0
	}
	p.recount()
	p.generation.Add(1)
}

// Generation changes whenever a device comes or goes, or the shape changes.
func (p *Pool) Generation() uint64 { return p.generation.Load() }

// Fail takes a device out on the user's word, until it is added again. Unless
// force is set, it refuses one that parity cannot do without.
func (p *Pool) Fail(path string, force bool) error {
	// Once all is durable, the worst that can follow is known.
	if err := p.Sync(); err != nil {
		return err
	}
	p.mu.Lock()
	d, err := p.deviceAt(path)
	switch {
	case err != nil:
	case d.online() && p.consequenceOf(d) == halts && force:
		err = refusef("%s is the last to have the journal or writes under way, so the pool would halt", path)
	case d.online() && p.consequenceOf(d) != covered && !force:
		err = refusef("parity cannot cover %s now, so data would be lost: let the rebuild end first, or add --force", path)
	default:
		if d.staying() {
			d.standing = label.Banned
		}
		p.tableVersion.Add(1)
		p.takeOut(d, Failed, bannedReason)
	}
	p.mu.Unlock()
	if err != nil {
		return err
	}
	return p.settle()
}

const bannedReason = "it was failed by `slabd device fail`"
