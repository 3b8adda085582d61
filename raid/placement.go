package raid

import (
	"fmt"
	"slices"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/raid/internal/spans"
)

// Placement is where a byte string lies. It stays the same when slices are
// rebuilt or moved, and is valid until it is freed. The zero value is none.
type Placement struct{ *placement }

// Tag is what the caller needs to verify a placement's bytes, when the pool
// comes to read them on its own account. The pool keeps it in memory only.
type Tag struct {
	Owner, Seed uint64
	Frames      int32
}

type placement struct {
	runs []run
	tag  Tag

	// Guarded by Pool.mu. The rows of a freed placement are reused once nobody holds it.
	holds          int16
	writing, freed bool
}

// run is consecutive rows of a group. Its first data slices hold bytes and the
// others parity; data is below the group's for a hardened run.
type run struct {
	group *group
	rows  spans.Span
	data  int
}

func (r run) columnBytes() int64 { return r.rows.Len() * rowBytes }
func (r run) dataBytes() int64   { return r.columnBytes() * int64(r.data) }

// at is the address in a slice's device of a byte of the run's column there.
func (r run) at(s slice, offset int64) int64 { return s.offset + r.rows.Start*rowBytes + offset }

// locate finds a byte of the string as a run, a column and an offset in that.
func (pl Placement) locate(offset int64) (r run, column int, within int64) {
	for _, r = range pl.runs {
		if offset < r.dataBytes() {
			return r, int(offset / r.columnBytes()), offset % r.columnBytes()
		}
		offset -= r.dataBytes()
	}
	panic("raid: offset beyond the placement")
}

// Len is the length of the byte string, padded to whole rows.
func (pl Placement) Len() (n int64) {
	for _, r := range pl.runs {
		n += r.dataBytes()
	}
	return n
}

// SpaceBytes is how much of its tier's Space the placement takes.
func (pl Placement) SpaceBytes() (n int64) {
	for _, r := range pl.runs {
		n += r.group.dataBytes(r.rows.Len())
	}
	return n
}

// Tier is the tier that the placement lies on.
func (pl Placement) Tier() Tier { return pl.runs[0].group.tier }

// Reachable reports whether a span lies on working devices, or enough parity does.
func (pl Placement) Reachable(offset, length int64) bool {
	for end := offset + length; offset < end; {
		r, column, within := pl.locate(offset)
		if !r.group.columns()[column].good() && r.group.width()-r.group.lost() < r.data {
			return false
		}
		offset += r.columnBytes() - within
	}
	return true
}

// Exposed reports that some of the placement lies in a lost group.
func (pl Placement) Exposed() bool {
	return slices.ContainsFunc(pl.runs, func(r run) bool { return r.group.margin() < 0 })
}

// Encode returns the stored form: for each run its group, first row, number of
// rows and number of data slices, as integer fields.
func (pl Placement) Encode() (b []byte) {
	for _, r := range pl.runs {
		b = fields.AppendInt(b, r.group.id)
		b = fields.AppendInt(b, r.rows.Start)
		b = fields.AppendInt(b, r.rows.Len())
		b = fields.AppendInt(b, r.data)
	}
	return b
}

// Claim decodes a placement and marks its rows as used. Everything that is to
// be kept must be claimed between Open and Start.
func (p *Pool) Claim(encoded []byte, tag Tag) (Placement, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	pl := &placement{tag: tag}
	for in := fields.NewReader(encoded); in.Len() > 0 || len(pl.runs) == 0; {
		id, start := in.Uint(), in.Int()
		r := run{group: p.groupByID(id), rows: spans.Span{Start: start, End: start + in.Int()}, data: in.UpTo(MaxData)}
		switch {
		case in.Err() != nil || r.rows.Len() == 0 || r.data == 0:
			return Placement{}, fmt.Errorf("placement: %w", fields.ErrMalformed)
		case r.group == nil || r.data > r.group.data:
			return Placement{}, fmt.Errorf("placement: there is no parity group %d with %d data slices", id, r.data)
		case r.group.free.Overlap(r.rows)+r.group.kept.Overlap(r.rows) != r.rows.Len():
			return Placement{}, fmt.Errorf("placement: rows %d to %d of parity group %d are not free", start, r.rows.End-1, id)
		}
		p.use(pl, r)
	}
	return Placement{pl}, nil
}

// Free lets a placement's rows be written again. Nothing durable may still
// refer to it, and no caller may be reading it.
func (p *Pool) Free(pl Placement) {
	if pl.placement == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if pl.freed = true; pl.holds == 0 {
		p.unuse(pl.placement)
	}
}

// use adds a run to a placement.
func (p *Pool) use(pl *placement, r run) {
	g := r.group
	if !g.recordedInUse {
		p.tableVersion.Add(1)
	}
	if !slices.ContainsFunc(pl.runs, func(other run) bool { return other.group == g }) {
		g.placements = append(g.placements, pl)
	}
	pl.runs = append(pl.runs, r)
	g.free.Remove(r.rows)
	p.removeKept(g, r.rows)
	g.undiscarded.Remove(r.rows)
	g.recordedInUse = true
	p.countUsed(g, r.rows.Len())
}

func (p *Pool) unuse(pl *placement) {
	for _, r := range pl.runs {
		g := r.group
		g.placements = slices.DeleteFunc(g.placements, func(other *placement) bool { return other == pl })
		g.free.Add(r.rows)
		g.undiscarded.Add(r.rows)
		p.countUsed(g, -r.rows.Len())
		p.recordIfEmpty(g)
	}
}

// recordIfEmpty lets the next root record say that a group is not in use. That
// record is due at once if the group is a weak one, as its loss would keep the
// pool from opening.
func (p *Pool) recordIfEmpty(g *group) {
	if g.usedRows > 0 || !g.recordedInUse {
		return
	}
	if g.recordedInUse = false; !p.settled(g) || g.shape() != p.shapeOf(g.tier) {
		p.tableVersion.Add(1)
	}
}

func (p *Pool) countUsed(g *group, rows int64) {
	g.usedRows += rows
	if t := &p.tiers[g.tier]; g.writable() {
		t.freeBytes.Add(-g.dataBytes(rows))
	} else if !g.journal && g.margin() < 0 {
		t.totalBytes.Add(g.dataBytes(rows))
	}
}

// hold keeps a placement's rows as they are, once it is written, unless it has been freed.
func (p *Pool) hold(pl *placement) (release func(), ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for pl.writing {
		p.writeEnded.Wait()
	}
	if pl.freed {
		return nil, false
	}
	pl.holds++
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if pl.holds--; pl.holds == 0 && pl.freed {
			p.unuse(pl)
		}
	}, true
}
