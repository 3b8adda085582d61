package raid

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/slabd/slabd/raid/internal/label"
	"github.com/slabd/slabd/raid/internal/spans"
)

// Awaits reports whether some device is out that Readmit would take in now.
func (p *Pool) Awaits() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.Halted() == nil && slices.ContainsFunc(p.members(), (*device).awaited)
}

func (d *device) awaited() bool {
	return !d.online() && d.standing == label.Member && d.link.Load().io == nil && !time.Now().Before(d.retryAt)
}

// Readmit takes in a device that has come back. Its slices count as stale
// until they are rebuilt. Unless the user asked, it leaves out a device that
// the user failed, or one that failed a short while ago.
func (p *Pool) Readmit(m Member, asked bool) error {
	p.membershipMu.Lock()
	defer p.membershipMu.Unlock()
	s := newSurvey(m, p.deadline)
	if err := s.readLabels(); s.io.hung != nil || err != nil && s.readErr != nil {
		return fmt.Errorf("%s: %w", m.Path, s.readErr)
	} else if err != nil || s.label.Pool != p.id {
		return fmt.Errorf("%s: %w", m.Path, ErrStranger)
	}
	s.readRoots()
	p.mu.Lock()
	d, err := p.seatOf(s)
	switch {
	case err != nil:
	case d.standing == label.Gone || p.wentItsOwnWay(s):
		err = fmt.Errorf("%s was removed from the pool, or used without it: %w", m.Path, ErrStranger)
	case d.online() || d.link.Load().io != nil:
		err = refusef("%s is the pool's device %s, which it still holds", m.Path, d.path())
	case d.standing == label.Leaving || !asked && !d.awaited():
		err = refusef("%s is kept out of the pool for now", m.Path)
	}
	p.mu.Unlock()
	if err != nil {
		return err
	}
	if err := tryOut(s.io, s.label); err != nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		d.retryAt = time.Now().Add(5 * time.Minute)
		return fmt.Errorf("%s still does not work: %w", m.Path, err)
	}
	return p.admit(d, newLink(m.Device, m.Path), s.nextSlot)
}

// tryOut writes a device's labels, and reads them back.
func tryOut(d *outsider, l label.Label) error {
	want, got := l.Encode(), make([]byte, label.Bytes)
	for end := range label.Ends {
		at := label.Geometry(l.SizeBytes).LabelOffset(end)
		if err := cmp.Or(d.do(write, want, at), d.do(syncCache, nil, 0), d.do(readMedia, got, at)); err != nil {
			return err
		}
		if !bytes.Equal(got, want) {
			return errors.New("it does not keep what is written")
		}
	}
	return nil
}

// admit puts a device online, in two root records. The first, which the device
// does not get, raises its Joined. So no record that it ever holds can outrank
// the others' knowledge that it is out.
func (p *Pool) admit(d *device, l *link, nextSlot [label.Ends]int) error {
	p.rootMu.Lock()
	defer p.rootMu.Unlock()
	p.mu.Lock()
	d.joined = p.root.sequence + 1
	p.mu.Unlock()
	if err := p.writeRoots(); err != nil {
		return err
	}
	p.mu.Lock()
	for _, g := range p.groups {
		if i := g.columnOn(d); i >= 0 {
			g.editColumn(i, func(c *column) { c.stale = true })
			p.letGoOfKept(g, spans.Span{End: g.rows}) // The device may have no room set aside for them.
		}
	}
	d.link.Store(l)
	d.nextSlot, d.standing, p.tiers[d.tier].Rebalance = nextSlot, label.Member, true
	d.setState(Online, "")
	p.tableVersion.Add(1)
	p.devicesChanged()
	p.mu.Unlock()
	p.log.Info("device taken into the pool", "path", l.path)
	// The pool has the device now, whatever becomes of it: a halt shows elsewhere.
	_ = p.writeRoots()
	return nil
}
