package layout

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/slabd/slabd/internal/fields"
)

// publish gives the trees that a restoration has built to new volumes. That is one
// step, unless they are so many that its ops would not fit the journal.
func (r *restoration) publish() error {
	p := r.pool
	if r.names == nil || len(r.left) > 0 {
		return fields.ErrMalformed
	}
	wanted := slices.DeleteFunc(slices.Clone(r.built), func(b restored) bool { return r.names[b.Family] == "" })
	// A volume comes before its snapshots, and those before their clones.
	slices.SortFunc(wanted, func(a, b restored) int { return cmp.Compare(a.ID, b.ID) })
	for i, b := range wanted {
		owner, found := slices.BinarySearchFunc(wanted[:i+1], cmp.Or(b.Record.Of, b.ID), func(b restored, id uint64) int { return cmp.Compare(b.ID, id) })
		if !found || wanted[owner].Record.Of != 0 || wanted[owner].Family != b.Family {
			return fields.ErrMalformed
		}
	}
	// The ops that share the trees can be replayed only if those are in the catalog.
	if err := p.checkpoint(ifChanged); err != nil {
		return err
	}
	p.adminMu.Lock()
	defer p.adminMu.Unlock()
	newIDs := map[uint64]uint64{}
	for n := len(wanted); len(wanted) > 0; {
		n = min(n, len(wanted))
		err := p.administerLocked(func() error { return r.addVolumes(wanted[:n], len(wanted), newIDs) })
		if errors.Is(err, errTooManyOps) && n > 1 {
			n /= 2
		} else if wanted = wanted[n:]; err != nil {
			return err
		}
	}
	return nil
}

// addVolumes is the step that makes some volumes and snapshots, of so many that are left.
func (r *restoration) addVolumes(some []restored, left int, newIDs map[uint64]uint64) (missed error) {
	p, bytes := r.pool, 0
	for _, b := range some {
		missed, bytes = cmp.Or(p.forest.FetchRoot(&b.tree), missed), bytes+600
		for _, note := range b.Record.Notes {
			bytes += 2 * len(note)
		}
	}
	if len(newIDs) == 0 {
		missed = cmp.Or(r.checkNames(), p.admitVolumes(left), missed)
	}
	if err := cmp.Or(missed, p.admitOps(bytes)); err != nil {
		return err
	}
	uuids := map[string]bool{}
	for _, v := range p.volumes.byID {
		uuids[v.record.UUID] = !v.record.Deleted
	}
	for _, b := range some {
		record := b.Record
		record.Deleted, record.Shadow, record.Region = false, 0, 0
		if record.Of, record.Origin = newIDs[record.Of], newIDs[record.Origin]; b.Record.Of == 0 {
			record.Name, record.Objectives, record.Region = r.names[b.Family], b.Objectives, b.tree.Region
			// What must be local is recalled, and what is shared gets the right region.
			if record.HeldUntil, record.Unsettled = (time.Time{}), 0; !b.Objectives.demand().cools() || b.Shares {
				record.Unsettled = 1
			}
		}
		if uuids[record.UUID] || r.names[b.Family] != b.Family {
			record.UUID = ""
		}
		v, err := p.copyVolume(b.volume, record)
		if err != nil {
			return err
		}
		newIDs[b.ID] = v.id
	}
	return nil
}
