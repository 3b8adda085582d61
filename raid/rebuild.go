package raid

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"
)

// maxSetbacks is how often work on a group may fail before it waits for other devices.
const maxSetbacks = 3

// refill is the work of giving one group new slices.
type refill struct {
	group *group
	// links are the incoming slices' devices as they were at the start, by column.
	links      []*link
	placements []*placement
	// lost says that the group has had too few slices, so that only a rebuild in which all verifies counts.
	lost, doubtful bool
	err            error
}

// rebuilder is one call of Rebuild.
type rebuilder struct {
	pool   *Pool
	mender Mender
	afford func() int64
	// generation is the pool's at the start.
	generation uint64

	mu         sync.Mutex
	filled     []*refill
	switchedAt time.Time
	err        error
}

// Rebuild gives groups new slices for those that are lost, stale or on a device
// that is being removed, the most endangered first, and then evens out the
// devices. It returns when nothing more can be done, or the Generation changes, so
// that the caller can see to its journal first. Slices that are taken for this
// may reduce the free Space, by no more than afford allows at that moment.
//
// For each group:
//
//  1. A free slice becomes the column's incoming one, and gets every new write.
//  2. The rows in use are worked out from the others, verified, and written to it.
//  3. The devices are synced, and a root record makes it the column's slice.
//  4. The old slice is freed.
//
// So a crash loses only the groups that were under way.
func (p *Pool) Rebuild(ctx context.Context, m Mender, afford func() int64) error {
	p.rebuildMu.Lock()
	defer p.rebuildMu.Unlock()
	r := &rebuilder{pool: p, mender: m, afford: afford, generation: p.Generation(), switchedAt: time.Now()}
	for again := true; again && r.err == nil; {
		p.expectLoad()
		workers, worked := min(2*len(p.members()), 48), make([]bool, 48)
		p.each(workers, func(i int) {
			for r.refillNext(ctx) {
				worked[i] = true
			}
		})
		r.switchFilled(0)
		again = slices.Contains(worked, true)
	}
	return r.err
}

func (r *rebuilder) refillNext(ctx context.Context) bool {
	p := r.pool
	r.mu.Lock()
	r.err = cmp.Or(r.err, ctx.Err(), p.Halted())
	stop := r.err != nil || p.Generation() != r.generation
	r.mu.Unlock()
	if stop {
		return false
	}
	job := p.nextRefill(r.afford())
	if job == nil {
		return false
	}
	for i := 0; i < len(job.placements) && job.err == nil; i++ {
		job.err = p.mendPlacement(ctx, r.mender, job.group, job.placements[i], false, func(m *mending) error {
			// A further failure may have made the old slices the only hope.
			job.lost = job.lost || job.group.margin() < 0
			job.doubtful = job.doubtful || slices.Contains(m.doubtful, true)
			errs := make([]error, len(job.links))
			p.each(len(job.links), func(i int) {
				if job.links[i] != nil {
					errs[i] = m.fill(i, job.lost)
				}
			})
			return cmp.Or(errs...)
		})
	}
	r.mu.Lock()
	r.filled, r.err = append(r.filled, job), cmp.Or(r.err, job.err)
	r.mu.Unlock()
	// A root record for each small group would cost more than the group.
	r.switchFilled(time.Second)
	return true
}

// switchFilled takes steps 3 and 4 for the groups that are ready, if the last time was long enough ago.
func (r *rebuilder) switchFilled(interval time.Duration) {
	p := r.pool
	r.mu.Lock()
	var jobs []*refill
	if time.Since(r.switchedAt) >= interval {
		jobs, r.filled, r.switchedAt = r.filled, nil, time.Now()
	}
	r.mu.Unlock()
	if jobs == nil {
		return
	}
	err := p.Sync()
	unused := make([][]slice, len(jobs))
	p.mu.Lock()
	for i, job := range jobs {
		unused[i] = p.switchColumns(job, err == nil)
	}
	p.tableVersion.Add(1)
	p.recount()
	p.mu.Unlock()
	if err = cmp.Or(err, p.settle()); err != nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.err = cmp.Or(r.err, err)
		return
	}
	for i, job := range jobs {
		p.freeSlices(job.group, unused[i])
	}
}

// switchColumns ends a refill, and returns the slices that the group no longer has.
func (p *Pool) switchColumns(job *refill, synced bool) (unused []slice) {
	g := job.group
	sound := synced && job.err == nil && (!job.lost || !job.doubtful)
	if job.lost && job.doubtful {
		g.setbacks = maxSetbacks
	} else if !sound && !errors.Is(job.err, context.Canceled) {
		g.setbacks++
	}
	for i, l := range job.links {
		if l == nil {
			continue
		}
		g.editColumn(i, func(c *column) {
			// A device that went and came back meanwhile has missed writes.
			if d := c.incoming.device; sound && d.online() && d.link.Load() == l {
				c.slice, c.incoming, c.stale = c.incoming, c.slice, false
			}
			if c.incoming != c.slice {
				unused = append(unused, c.incoming)
			}
			c.incoming = slice{}
		})
	}
	g.abandoned = g.abandoned && g.margin() < 0
	return unused
}

func (p *Pool) freeSlices(g *group, unused []slice) {
	g.guard.Lock()   // Whoever was writing to the old slices has finished once this is held.
	g.guard.Unlock() //nolint:staticcheck // See above.
	for _, s := range unused {
		p.discard(s.device, s.offset, g.sliceBytes())
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, s := range unused {
		s.release(g.sliceBytes())
	}
	g.rebuilding = false
	p.recount()
}

// expectLoad begins each device's load at its fair share of the reads that are ahead.
func (p *Pool) expectLoad() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, d := range p.members() {
		d.load = 0
	}
	for _, g := range p.groups {
		if good := g.width() - g.lost(); p.wantsRefill(g) && good > 0 {
			for _, c := range g.columns() {
				c.device.load += g.usedRows * rowBytes * int64(g.data) / int64(good)
			}
		}
	}
}

// countLoad puts the reads that a run gets in the place of those that were expected.
func (p *Pool) countLoad(m *mending, order []int) {
	for n, i := range order {
		d := m.columns[i].device
		if d.load -= m.run.columnBytes() * int64(m.run.data) / int64(len(order)); n < m.run.data {
			d.load += m.run.columnBytes()
		}
	}
}
