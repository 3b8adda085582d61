package raid

import (
	"fmt"
	"time"

	"github.com/slabd/slabd/raid/internal/label"
)

// Start commits the first payload of an opened pool. That puts every device on
// one root record, and marks the absent ones as stale, before any free row is
// written. crashed says that the pool was not closed. Then the stale devices
// that are there are taken in again.
func (p *Pool) Start(payload []byte, crashed bool) error {
	if err := p.Commit(payload); err != nil {
		return err
	}
	p.mu.Lock()
	for _, g := range p.groups {
		p.recordIfEmpty(g)
	}
	p.mu.Unlock()
	if crashed {
		p.discardUnrecorded()
	}
	return p.readmitStale()
}

// readmitStale takes in the stale devices that a pool was opened with.
func (p *Pool) readmitStale() error {
	for _, d := range p.members() {
		l := d.link.Load()
		if d.online() || l.io == nil || d.standing != label.Member || d.failures > 0 {
			continue
		}
		if err := tryOut(newOutsider(l.io, p.deadline), p.labelOf(d)); err != nil {
			d.reason, d.retryAt = fmt.Sprintf("it is stale, and does not work: %v", err), time.Now().Add(5*time.Minute)
			continue
		}
		if err := p.admit(d, l, d.nextSlot); err != nil {
			return err
		}
	}
	return p.Halted()
}
