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
		table := r.group.table.Load()
		err := p.setAside(r)
		p.mu.Lock()
		if err == nil && p.canKeep(r.group) && r.group.table.Load() == table {
			r.group.kept.Add(r.rows)
		} else {
			r.group.free.Add(r.rows)
			r.group.undiscarded.Add(r.rows)
		}
		p.mu.Unlock()
		if err != nil {
			// A reserve that has no room to move to settled groups serves where it is.
			if p.KeptBytes(t) >= reserveBytes {
				err = nil
			}
			p.hostFull.Store(err != nil)
			return err
		}
	}
}

// canKeep reports whether a group may hold part of the reserve. One that is not
// settled does so only as far as the settled ones cannot: a pool that lacks a
// device may have no other. If it is empty, its slices are worth more.
func (p *Pool) canKeep(g *group) bool {
	return p.settled(g) || g.writable() && !g.rebuilding && g.usedRows > 0
}

// takeForReserve withdraws the rows that should be set aside next.
func (p *Pool) takeForReserve(t Tier, reserveBytes int64) (run, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	notSettledBytes, pieces := p.trimReserve(t, reserveBytes, true)
	missingBytes, otherPieces := p.trimReserve(t, notSettledBytes, false)
	const maxPieces = 1024 // The root record lists them.
	if notSettledBytes <= 0 || pieces+otherPieces >= maxPieces || p.Halted() != nil {
		return run{}, false
	}
	// Freed rows still have their room, which a full file system might not give again.
	for i := 0; i < len(p.groups) && p.HostFull(); i++ {
		if g := p.groups[i]; g.undiscarded.Len() > 0 && g.tier == t && (p.settled(g) || missingBytes > 0 && p.canKeep(g)) {
			span, _ := g.undiscarded.FirstFit(1)
			return g.withdraw(span.Prefix(min(stepRows, notSettledBytes/g.dataBytes(1)+1))), true
		}
	}
	for _, from := range []source{longRuns, newGroups, anyRuns, unsettled, degraded} {
		wantBytes := notSettledBytes
		if from >= unsettled {
			wantBytes = missingBytes
		}
		if from == newGroups && !p.thrifty.Load() {
			p.growTier(t)
		}
		for _, g := range p.groups {
			if wantBytes <= 0 || !p.canKeep(g) || from == newGroups && (g.free.Len() < g.rows || !p.settled(g)) {
				continue
			}
			if r, ok := p.find(g, t, min(wantBytes, g.dataBytes(stepRows)), false, from); ok {
				return g.withdraw(r.rows), true
			}
		}
	}
	return run{}, false
}

// trimReserve lets go of the kept rows that are not needed, in the settled groups
// or in the others. It returns how far the rest falls short, and in how many pieces it lies.
func (p *Pool) trimReserve(t Tier, neededBytes int64, settled bool) (shortBytes int64, pieces int) {
	for _, g := range p.groups {
		if p.settled(g) != settled {
			continue
		}
		for _, s := range slices.Clone(g.kept.Spans()) {
			var rows int64
			if p.canKeep(g) && g.tier == t && neededBytes > 0 {
				rows = min(s.Len(), (neededBytes-1)/g.dataBytes(1)+1)
				neededBytes, pieces = neededBytes-g.dataBytes(rows), pieces+1
			}
			s.Start += rows
			p.letGoOfKept(g, s)
		}
	}
	return neededBytes, pieces
}

// letGoOfKept makes free rows of the kept ones in a span.
func (p *Pool) letGoOfKept(g *group, rows spans.Span) {
	for _, s := range slices.Clone(g.kept.Spans()) {
		s = spans.Span{Start: max(s.Start, rows.Start), End: min(s.End, rows.End)}
		p.removeKept(g, s)
		g.free.Add(s)
		g.undiscarded.Add(s)
	}
}

func (p *Pool) removeKept(g *group, rows spans.Span) {
	before := g.kept.Len()
	if g.kept.Remove(rows); g.kept.Len() < before {
		g.keptShrankIn = p.tableVersion.Load() + 1
	}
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
