package layout

import (
	"encoding/json"
	"fmt"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout/internal/pages"
)

// region is the extents and slabs of one set of objectives. Each has its own
// open chunks and its own slabs, which are packed and written side by side with
// other regions' and never merged with them.
//
// Its catalog entry is its number of extents, and its objectives as JSON bytes.
type region struct {
	id         uint32
	objectives Objectives
	encoded    []byte // of objectives
	extents    int64
	// splitAt is the number of extents that the last split left it with.
	splitAt int64

	saved []byte
	dirty bool
}

// regionTable is all regions, by ID less 1. One that empties waits to be used again.
type regionTable struct {
	all   []*region
	dirty []*region
}

func (t *regionTable) get(id uint32) *region { return t.all[id-1] }

func (t *regionTable) has(id uint32) bool { return id > 0 && int(id) <= len(t.all) }

func (t *regionTable) load(entries []pages.Change) error {
	for _, e := range entries {
		in := fields.NewReader(e.New)
		extents := in.Int()
		r, err := t.add(e.Key.ID, in.Bytes())
		if err != nil {
			return err
		}
		r.extents, r.saved, r.dirty = extents, e.New, false
	}
	t.dirty = nil
	return nil
}

func (t *regionTable) add(id uint64, encoded []byte) (*region, error) {
	if id != uint64(len(t.all)+1) {
		return nil, fmt.Errorf("region %d follows region %d", id, len(t.all))
	}
	r := &region{id: uint32(id), encoded: append([]byte(nil), encoded...)}
	if err := json.Unmarshal(encoded, &r.objectives); err != nil {
		return nil, fmt.Errorf("region %d: %w", id, err)
	}
	t.all = append(t.all, r)
	t.countExtents(r.id, 0)
	return r, nil
}

func (t *regionTable) countExtents(id uint32, n int) {
	r := t.get(id)
	r.extents += int64(n)
	if !r.dirty {
		r.dirty = true
		t.dirty = append(t.dirty, r)
	}
}

// freeze appends the changes since it was last called.
func (t *regionTable) freeze(changes []pages.Change) []pages.Change {
	for _, r := range t.dirty {
		entry := fields.AppendBytes(fields.AppendInt(nil, r.extents), r.encoded)
		changes = append(changes, pages.Change{Key: pages.Key{Kind: pages.Region, ID: uint64(r.id)}, Old: r.saved, New: entry})
		r.saved, r.dirty = entry, false
	}
	t.dirty = nil
	return changes
}

// regionFor finds the emptiest region that meets objectives, or makes one if all are over half full.
func (p *Pool) regionFor(o Objectives) (uint32, error) {
	var best *region
	for _, r := range p.regions.all {
		if r.objectives == o.placing() && r.extents <= p.sizes().regionExtents/2 && (best == nil || r.extents < best.extents) {
			best = r
		}
	}
	if best != nil {
		return best.id, nil
	}
	encoded, err := json.Marshal(o.placing())
	if err == nil {
		best, err = p.regions.add(uint64(len(p.regions.all)+1), encoded)
	}
	if err != nil {
		return 0, err
	}
	p.journal.logRegion(best)
	return best.id, nil
}

func (p *Pool) compresses(region uint32) bool {
	return locked(p, func() bool { return p.regions.get(region).objectives.Compression })
}
