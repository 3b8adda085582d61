package layout

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/slabd/slabd/internal/fields"
)

// publish gives the trees that a restoration has built to new volumes: to all of
// them or to none, whenever the power fails.
func (r *restoration) publish() error {
	p := r.pool
	wanted, err := r.wanted()
	if err != nil {
		return err
	}
	// 1. The ops that share the trees can be replayed only if those are in the catalog.
	if err := p.checkpoint(ifChanged); err != nil {
		return err
	}
	// 2. Make the volumes, as deleted ones, in as many steps as the journal needs.
	newIDs := map[uint64]uint64{}
	for n := maxAtOnce; len(wanted) > 0; {
		n = min(n, len(wanted))
		err := p.administer(func() error { return r.addHidden(wanted[:n], newIDs) })
		if errors.Is(err, errTooManyOps) && n > 1 {
			n /= 2
		} else if wanted = wanted[n:]; err != nil {
			return err
		}
	}
	// 3. Bring them to life. That may be too much for a journal record, so a consistency point does it.
	return p.changeAtPoint(r.checkNames, r.reveal)
}

// wanted lists the trees to publish: a volume before its snapshots, and those before their clones.
func (r *restoration) wanted() ([]restored, error) {
	if r.names == nil || len(r.left) > 0 {
		return nil, fields.ErrMalformed
	}
	wanted := slices.DeleteFunc(slices.Clone(r.built), func(b restored) bool { return r.names[b.Family] == "" })
	slices.SortFunc(wanted, func(a, b restored) int { return cmp.Compare(a.ID, b.ID) })
	owners, snapshots := map[string]uint64{}, map[[2]string]bool{}
	for i, b := range wanted {
		name := [2]string{b.Family, b.Record.Name}
		switch {
		case b.ID == 0 || i > 0 && b.ID == wanted[i-1].ID || b.Record.Of != owners[b.Family]:
			return nil, fields.ErrMalformed
		case b.Record.Of == 0:
			owners[b.Family] = b.ID
		case snapshots[name]:
			return nil, fields.ErrMalformed
		default:
			snapshots[name] = true
		}
	}
	return wanted, nil
}

// addHidden is the step that makes some volumes and snapshots, which are deleted and held.
func (r *restoration) addHidden(some []restored, newIDs map[uint64]uint64) (missed error) {
	p, bytes := r.pool, 0
	for _, b := range some {
		missed, bytes = cmp.Or(p.forest.FetchRoot(&b.tree), missed), bytes+600
		for _, note := range b.Record.Notes {
			bytes += 2 * len(note)
		}
	}
	if err := cmp.Or(p.admitVolumes(len(some)), missed, p.admitOps(bytes)); err != nil {
		return err
	}
	for _, b := range some {
		record := b.Record
		record.Deleted, record.Shadow, record.Region = true, 0, 0
		if record.Of, record.Origin = newIDs[record.Of], newIDs[record.Origin]; b.Record.Of == 0 {
			record.Name, record.Objectives, record.Region = r.names[b.Family], b.Objectives, b.tree.Region
			// What must be local is recalled, and what is shared gets the right region.
			if record.HeldUntil, record.Unsettled = (time.Time{}), 0; !b.Objectives.demand().cools() || b.Shares {
				record.Unsettled = 1
			}
		}
		if r.names[b.Family] != b.Family {
			record.UUID = ""
		}
		v, err := p.copyVolume(b.volume, record)
		if err != nil {
			return err
		}
		v.holds, newIDs[b.ID], r.hidden = 1, v.id, append(r.hidden, v)
	}
	return nil
}

// reveal makes the hidden volumes ordinary ones, and journals nothing.
func (r *restoration) reveal() error {
	t, uuids := &r.pool.volumes, map[string]bool{}
	for _, v := range t.byID {
		if !v.record.Deleted {
			uuids[v.record.UUID] = true
		}
	}
	records := make([][]byte, len(r.hidden))
	for i, v := range r.hidden {
		record := v.record
		if record.Deleted = false; uuids[record.UUID] {
			record.UUID = newUUID()
		}
		uuids[record.UUID] = true
		var err error
		if records[i], err = json.Marshal(record); err != nil {
			return err
		}
	}
	defer func() { t.deleted = slices.DeleteFunc(t.deleted, func(v *volume) bool { return !v.record.Deleted }) }()
	for i, v := range r.hidden {
		if _, err := t.put(v.id, records[i]); err != nil {
			return err
		}
	}
	return nil
}

// changeAtPoint makes a change that is not journalled, if check allows it, and a
// consistency point that holds it. Both run in one step. No op is admitted until
// that point is durable, so none that builds on the change can be replayed without it.
func (p *Pool) changeAtPoint(check, change func() error) error {
	err := p.persist(func() error {
		// A point that was cut before the change must not be the one that admits ops again.
		p.points.mu.Lock()
		defer p.points.mu.Unlock()
		if p.points.unfinished != nil {
			return lacksPoint
		}
		return p.do(func() error {
			if err := cmp.Or(check(), p.admit(0)); err != nil {
				return err
			}
			p.journal.rooted = false
			return change()
		})
	})
	if err != nil {
		return err
	}
	if err := p.checkpoint(ifDue); err != nil {
		return fmt.Errorf("the change has been made, but a crash undoes it until the pool can record it: %w", err)
	}
	return nil
}
