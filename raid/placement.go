package raid

import (
	"fmt"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/raid/internal/spans"
)

// Placement is where a byte string lies. It never changes, and is valid until it is freed.
type Placement struct{ runs []run }

// run is consecutive rows of a group. Its first data slices hold bytes and the
// others parity; data is below the group's for a hardened run.
type run struct {
	group *group
	rows  spans.Span
	data  int
}

func (r run) columnBytes() int64 { return r.rows.Len() * rowBytes }
func (r run) dataBytes() int64   { return r.columnBytes() * int64(r.data) }

// at is the device and address of a byte of a column.
func (r run) at(column int, offset int64) (*device, int64) {
	s := r.group.slices[column]
	return s.device, s.offset + r.rows.Start*rowBytes + offset
}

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
func (pl Placement) Tier() Tier { return pl.runs[0].group.tier() }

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
func (p *Pool) Claim(encoded []byte) (Placement, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var pl Placement
	for in := fields.NewReader(encoded); in.Len() > 0 || len(pl.runs) == 0; {
		id, start := in.Uint(), in.Int()
		r := run{group: p.groupByID(id), rows: spans.Span{Start: start, End: start + in.Int()}, data: in.UpTo(maxData)}
		switch {
		case in.Err() != nil || r.rows.Len() == 0 || r.data == 0:
			return Placement{}, fmt.Errorf("placement: %w", fields.ErrMalformed)
		case r.group == nil || r.data > r.group.data:
			return Placement{}, fmt.Errorf("placement: there is no parity group %d with %d data slices", id, r.data)
		case r.group.free.Overlap(r.rows)+r.group.kept.Overlap(r.rows) != r.rows.Len():
			return Placement{}, fmt.Errorf("placement: rows %d to %d of parity group %d are not free", start, r.rows.End-1, id)
		}
		p.use(r.group, r.rows)
		pl.runs = append(pl.runs, r)
	}
	return pl, nil
}

// Free lets a placement's rows be written again. Nothing durable may still
// refer to it, and nobody may be reading it.
func (p *Pool) Free(pl Placement) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.release(pl)
}

func (p *Pool) use(g *group, rows spans.Span) {
	if !g.recordedInUse {
		p.tableVersion.Add(1)
	}
	g.free.Remove(rows)
	g.kept.Remove(rows)
	g.stale.Remove(rows)
	g.recordedInUse = true
	p.countUsed(g, rows.Len())
}

func (p *Pool) release(pl Placement) {
	for _, r := range pl.runs {
		r.group.free.Add(r.rows)
		r.group.stale.Add(r.rows)
		p.countUsed(r.group, -r.rows.Len())
		r.group.recordedInUse = r.group.usedRows > 0
	}
}

func (p *Pool) countUsed(g *group, rows int64) {
	g.usedRows += rows
	if t := &p.tiers[g.tier()]; g.writable() {
		t.freeBytes.Add(-g.dataBytes(rows))
	} else if !g.journal {
		t.totalBytes.Add(g.dataBytes(rows))
	}
}
