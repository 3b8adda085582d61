package layout

import (
	"cmp"
	"errors"
	"syscall"

	"github.com/slabd/slabd/raid"
)

// renewJournal moves the journal to a new mirror, if that would be safer or larger.
func (p *Pool) renewJournal() error {
	p.points.renewMu.Lock()
	defer p.points.renewMu.Unlock()
	fresh, err := p.betterMirror()
	if fresh == nil {
		return err
	}
	// Writers wait for the point that makes the switch, so one before it does the bulk of the work.
	if err := p.checkpoint(ifChanged); err != nil {
		p.raid.Free(fresh.Placement)
		return err
	}
	p.mu.Lock()
	p.journal.next = fresh
	p.mu.Unlock()
	// The old mirror counts until a root record says that it is free.
	return cmp.Or(p.checkpoint(always), p.raid.Sync())
}

// betterMirror makes a mirror that the journal should move to, if there is cause and room.
func (p *Pool) betterMirror() (*raid.Mirror, error) {
	p.mu.Lock()
	old, switching := p.journal.mirror, p.journal.next != nil
	p.mu.Unlock()
	var lengths []int64
	if due := journalBytes(p.raid); due > old.Len() && p.capacityBytes() > 8*due {
		lengths = append(lengths, due)
	}
	if old.Outdated() {
		lengths = append(lengths, old.Len())
	}
	for i := 0; i < len(lengths) && !switching; i++ {
		if fresh, err := p.raid.NewMirror(lengths[i]); !errors.Is(err, syscall.ENOSPC) {
			return fresh, err
		}
	}
	return nil, nil
}
