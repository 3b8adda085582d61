package layout

import (
	"context"
	"errors"
	"slices"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/raid"
)

// readSpares serves a run that has failed from the other copies of its slots,
// which backups leave in the cloud. If they will not do, the failure stands.
func (p *Pool) readSpares(run []wanted, failure error) error {
	if !run[0].Remote() {
		if !errors.Is(failure, raid.ErrCorrupt) {
			return failure
		}
		run = slices.DeleteFunc(slices.Clone(run), func(w wanted) bool {
			sound := readRun(p.raid, []wanted{w}, true) == nil
			if !sound {
				p.noteLost(w.Slab.ID, slab.Slot{Offset: w.Offset, Length: w.Length, Checksum: w.to.Value})
			}
			return sound
		})
	}
	var spares []wanted
	err := p.do(func() error {
		spares = spares[:0]
		for _, w := range run {
			entry, err := p.chunks.Entry(w.to.ID)
			if err != nil {
				return err
			}
			if w.Location = p.spareOf(entry, w); w.Slab == nil {
				return failure
			}
			spares = append(spares, w)
		}
		for _, w := range spares {
			w.Slab.Pin()
		}
		return nil
	})
	if err != nil {
		return err
	}
	if p.readCopies(spares, func(_ []wanted, err error) error { return err }) != nil {
		return failure
	}
	return nil
}

// spareOf finds a slot in another object than the slab that was tried, a sound one if it can.
func (p *Pool) spareOf(entry chunkmap.Entry, tried wanted) (l chunkmap.Location) {
	if entry == nil {
		return l
	}
	if row, live := entry.Row(tried.to.Slot); live {
		for c := range entry.Copies(row) {
			if in := p.locationOf(c); in.Remote() && in.Slab != tried.Slab && (l.Slab == nil || l.Slab.Stuck) {
				l = in
			}
		}
	}
	return l
}

func (p *Pool) locationOf(c chunkmap.Copy) chunkmap.Location {
	return chunkmap.Location{Slab: p.chunks.Slabs.Get(c.Slab), Offset: c.Offset, Length: c.Length}
}

// fallBackOnSpares gives up the copies that the devices have lost, where an
// object proves to have the block. Upkeep then recalls what must be local.
// The caller has objectTurn.
func (p *Pool) fallBackOnSpares(ctx context.Context, urgent bool) error {
	lostBytes := locked(p, func() (n int64) {
		for _, l := range p.loss.list {
			n += l.Bytes
		}
		return n
	})
	if t := &p.tiering; lostBytes == 0 || lostBytes == t.hopelessBytes && !urgent {
		t.hopelessBytes = lostBytes
		return nil
	}
	proven, shed := map[slab.ID]bool{}, false
	err := p.eachDoubledChunk(ctx, func(id pointer.ID) error {
		unproven, err := p.objectsBehindLoss(id)
		for i := 0; i < len(unproven) && err == nil; i++ {
			if s := unproven[i]; !proven[s.ID] {
				if _, err = p.fetchObject(ctx, s); errors.Is(err, ErrObjectLost) {
					err = nil
				} else {
					proven[s.ID] = err == nil
				}
			}
		}
		if err != nil || len(unproven) == 0 {
			return err
		}
		return p.doBounded(func() error {
			return p.chunks.Shed(id, func(r chunkmap.Row) int {
				if l := p.locationOf(r.Copies[0]); l.Remote() || !p.isLost(l) || !slices.ContainsFunc(r.Copies, func(c chunkmap.Copy) bool { return proven[c.Slab] }) {
					return -1
				}
				shed = true
				return 0
			})
		})
	})
	if err == nil {
		p.tiering.hopelessBytes = lostBytes
	}
	if shed {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.loss.noted = true
		for _, v := range p.volumes.byName {
			v.upkeep.migrate = v.upkeep.migrate || !v.record.Objectives.demand().cools()
		}
	}
	return err
}

// objectsBehindLoss lists the objects that should have the slots of a chunk that the devices have lost.
func (p *Pool) objectsBehindLoss(id pointer.ID) (objects []*chunkmap.Slab, err error) {
	err = p.do(func() error {
		entry, err := p.chunks.Entry(id)
		for row := 0; entry != nil && row < entry.Rows(); row++ {
			if entry.Refs(row) == 0 {
				continue
			}
			first, _ := entry.Copy(row, 0)
			if l := p.locationOf(first); !l.Remote() && p.isLost(l) {
				if c, ok := p.copyIn(entry, row, 0); ok && !slices.Contains(objects, p.chunks.Slabs.Get(c.Slab)) {
					objects = append(objects, p.chunks.Slabs.Get(c.Slab))
				}
			}
		}
		return err
	})
	return objects, err
}
