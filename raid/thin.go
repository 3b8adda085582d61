package raid

import (
	"cmp"
	"slices"

	"github.com/slabd/slabd/raid/internal/spans"
)

// Sparse files can run out of room long before the pool does. So some free
// rows are kept allocated in them, as a working reserve that lets the pool
// store what it has accepted and free what it no longer needs. The room of all
// other free rows is given back.

// stepRows bounds the rows that are out of the allocator's reach at one time.
const stepRows = 256

// HostFull reports that a thin device has run out of room, and that Keep has
// not succeeded since. The caller should accept no new data.
func (p *Pool) HostFull() bool { return p.hostFull.Load() }

// Keep brings the working reserve of a tier to the given size, as far as
// the tier has free rows. The last metadataBytes of it are for Hardened writes.
func (p *Pool) Keep(t Tier, reserveBytes, metadataBytes int64) error {
	p.thinMu.Lock()
	defer p.thinMu.Unlock()
	p.metadataReserve.Store(metadataBytes)
	for {
		r, ok := p.takeForReserve(t, reserveBytes)
		if !ok {
			p.hostFull.Store(false)
			return nil
		}
		err := p.setAside(r)
		p.mu.Lock()
		if err == nil && p.settled(r.group) {
			r.group.kept.Add(r.rows)
		} else {
			r.group.free.Add(r.rows)
			r.group.undiscarded.Add(r.rows)
		}
		p.mu.Unlock()
		if err != nil {
			p.hostFull.Store(true)
			return err
		}
	}
}

func (p *Pool) takeForReserve(t Tier, reserveBytes int64) (run, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	pieces := 0
	for _, g := range p.groups {
		for _, s := range slices.Clone(g.kept.Spans()) {
			// What is not needed, or lies in a group that is to change, is let go of.
			var rows int64
			if p.settled(g) && g.tier == t && reserveBytes > 0 {
				rows = min(s.Len(), (reserveBytes-1)/g.dataBytes(1)+1)
				reserveBytes, pieces = reserveBytes-g.dataBytes(rows), pieces+1
			}
			s.Start += rows
			g.letGoOfKept(s)
		}
	}
	const maxPieces = 1024 // The root record lists them.
	if reserveBytes <= 0 || pieces >= maxPieces || p.Halted() != nil {
		return run{}, false
	}
	// Freed rows still have their room, which a full file system might not give again.
	for i := 0; i < len(p.groups) && p.HostFull(); i++ {
		if g := p.groups[i]; g.undiscarded.Len() > 0 && g.tier == t && p.settled(g) {
			span, _ := g.undiscarded.FirstFit(1)
			return g.withdraw(span.Prefix(min(stepRows, reserveBytes/g.dataBytes(1)+1))), true
		}
	}
	for _, from := range []source{longRuns, newGroups, anyRuns} {
		if from == newGroups && !p.thrifty.Load() {
			p.growTier(t)
		}
		for _, g := range p.groups {
			if from == newGroups && (g.free.Len() < g.rows || !p.settled(g)) {
				continue
			}
			if r, ok := p.find(g, t, min(reserveBytes, g.dataBytes(stepRows)), false, from); ok {
				return g.withdraw(r.rows), true
			}
		}
	}
	return run{}, false
}

// letGoOfKept makes free rows of the kept ones in a span.
func (g *group) letGoOfKept(rows spans.Span) {
	for _, s := range slices.Clone(g.kept.Spans()) {
		s = spans.Span{Start: max(s.Start, rows.Start), End: min(s.End, rows.End)}
		g.kept.Remove(s)
		g.free.Add(s)
		g.undiscarded.Add(s)
	}
}

// withdraw takes free rows out of the allocator's reach.
func (g *group) withdraw(rows spans.Span) run {
	g.free.Remove(rows)
	g.undiscarded.Remove(rows)
	return run{group: g, rows: rows}
}

// KeptBytes is the size of a tier's working reserve.
func (p *Pool) KeptBytes(t Tier) (n int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, g := range p.groups {
		if g.tier == t {
			n += g.dataBytes(g.kept.Len())
		}
	}
	return n
}

// setAside allocates room for a run in its devices.
func (p *Pool) setAside(r run) (err error) {
	r.group.guard.RLock()
	defer r.group.guard.RUnlock()
	for _, c := range r.group.columns() {
		if c.device.online() {
			err = cmp.Or(err, p.change(c.device, request{action: allocate, offset: r.at(c.slice, 0), length: r.columnBytes()}))
		}
	}
	return err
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
