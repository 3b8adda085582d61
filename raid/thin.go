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

// Keep brings the working reserve of a tier up to the given size, as far as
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
		if err == nil {
			r.group.kept.Add(r.rows)
		} else {
			r.group.free.Add(r.rows)
			r.group.stale.Add(r.rows)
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
		if g.lost() > 0 {
			for _, s := range g.kept.Spans() {
				g.free.Add(s)
				g.stale.Add(s)
			}
			g.kept = spans.Set{}
		} else if g.tier() == t {
			reserveBytes -= g.dataBytes(g.kept.Len())
			pieces += len(g.kept.Spans())
		}
	}
	const maxPieces = 1024 // The root record lists them.
	if reserveBytes <= 0 || pieces >= maxPieces || p.Halted() != nil {
		return run{}, false
	}
	for _, from := range []source{longRuns, newGroups, anyRuns} {
		if from == newGroups {
			p.growTier(t)
		}
		for _, g := range p.groups {
			if from == newGroups && g.free.Len() < g.rows {
				continue
			}
			if r, ok := g.find(t, min(reserveBytes, g.dataBytes(stepRows)), false, from); ok {
				g.free.Remove(r.rows)
				g.stale.Remove(r.rows)
				return r, true
			}
		}
	}
	return run{}, false
}

// keptBytes is the size of a tier's working reserve.
func (p *Pool) keptBytes(t Tier) (n int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, g := range p.groups {
		if g.tier() == t {
			n += g.dataBytes(g.kept.Len())
		}
	}
	return n
}

// setAside allocates room for a run in its devices.
func (p *Pool) setAside(r run) (err error) {
	for i := range r.group.slices {
		if d, offset := r.at(i, 0); d.online() {
			err = cmp.Or(err, p.judge(d, "allocation", d.io.Allocate(offset, r.columnBytes())))
		}
	}
	return err
}

// StaleBytes is how much data the freed rows held that Discard has yet to visit.
func (p *Pool) StaleBytes() (n int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, g := range p.groups {
		n += g.dataBytes(g.stale.Len())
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
		if span, ok := g.stale.FirstFit(1); ok {
			r := run{group: g, rows: span.Prefix(max(stepRows, p.tiers[g.tier()].freeBytes.Load()/g.dataBytes(16)))}
			g.stale.Remove(r.rows)
			g.free.Remove(r.rows)
			p.mu.Unlock()
			for i := range g.slices {
				d, offset := r.at(i, 0)
				p.discard(d, offset, r.columnBytes())
			}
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
	if err := d.io.Discard(offset, length); err != nil {
		p.damageLog.Do(func() { p.log.Warn("cannot give freed space back", "path", d.path, "cause", err) })
	}
}

// discardUnrecorded gives back the room of groups that a crash kept out of the
// root record. They took the first free slices of each device.
func (p *Pool) discardUnrecorded() {
	for _, d := range p.devices {
		left := max(2<<30, p.tiers[d.tier].SliceBytes)
		for _, s := range slices.Clone(d.free.Spans()) {
			if s = s.Prefix(left); s.Len() > 0 {
				p.discard(d, s.Start, s.Len())
				left -= s.Len()
			}
		}
	}
}
