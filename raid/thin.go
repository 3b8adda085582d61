package raid

import (
	"slices"

	"github.com/slabd/slabd/raid/internal/spans"
)

// stepRows bounds the rows that are out of the allocator's reach at one time.
const stepRows = 256

// withdraw takes free rows out of the allocator's reach.
func (g *group) withdraw(rows spans.Span) run {
	g.free.Remove(rows)
	g.undiscarded.Remove(rows)
	return run{group: g, rows: rows}
}

// UndiscardedBytes is how much data the freed rows held that Discard has yet to visit.
func (p *Pool) UndiscardedBytes() (n int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, g := range p.groups {
		n += g.dataBytes(g.undiscarded.Len())
	}
	return n
}

// Discard tells the devices of some freed rows, and gives back the slices of
// groups that are empty. It reports whether there may be more to do.
func (p *Pool) Discard() bool {
	p.thinMu.Lock()
	defer p.thinMu.Unlock()
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.Halted() != nil {
		return false
	}
	// Rows of the last groups are the least likely to be wanted again soon.
	for _, g := range slices.Backward(p.groups) {
		if g.rebuilding {
			continue
		}
		if span, ok := g.undiscarded.FirstFit(1); ok {
			// After a crash, the root record is believed on which rows have room set aside.
			if p.durableVersion.Load() < g.keptShrankIn {
				p.tableVersion.Add(1)
				p.mu.Unlock()
				err := p.settle() // An error has halted the pool.
				p.mu.Lock()
				return err == nil
			}
			r := g.withdraw(span.Prefix(max(stepRows, p.tiers[g.tier].freeBytes.Load()/g.dataBytes(16))))
			p.mu.Unlock()
			g.guard.RLock()
			for _, c := range g.columns() {
				p.discard(c.device, r.at(c.slice, 0), r.columnBytes())
			}
			g.guard.RUnlock()
			p.mu.Lock()
			g.free.Add(r.rows)
			return true
		}
		if g.free.Len() == g.rows {
			p.dissolve(g)
			return true
		}
	}
	return false
}

// discard only warns of a failure, as that costs room and not data.
func (p *Pool) discard(d *device, offset, length int64) {
	if !d.online() {
		return
	}
	if err := p.perform(d, request{action: discard, offset: offset, length: length}); err != nil {
		p.damageLog.Do(func() { p.log.Warn("cannot give freed space back", "path", d.path(), "cause", err) })
	}
}

// discardUnrecorded gives back the room of groups that a crash kept out of the
// root record. They took the first free slices of each device.
func (p *Pool) discardUnrecorded() {
	for _, d := range p.members() {
		left := max(2<<30, p.tiers[d.tier].SliceBytes)
		for _, s := range slices.Clone(d.free.Spans()) {
			if s = s.Prefix(left); s.Len() > 0 {
				p.discard(d, s.Start, s.Len())
				left -= s.Len()
			}
		}
	}
}
