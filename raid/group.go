package raid

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/slabd/slabd/raid/internal/label"
	"github.com/slabd/slabd/raid/internal/spans"
)

// group is a parity group.
type group struct {
	id      uint64
	journal bool
	tier    Tier
	data    int
	rows    int64
	// table is replaced as a whole, under Pool.mu. Whoever changes the contents of
	// a slice holds guard for reading, so that a slice is not freed under them.
	table atomic.Pointer[[]column]
	guard sync.RWMutex

	// Guarded by Pool.mu. A row is used, free, kept, or out of all three for the
	// moment that it takes to discard it or set room aside for it.
	usedRows int64
	free     spans.Set
	kept     spans.Set
	// keptShrankIn is the first table version that lists no rows as kept that no longer are.
	keptShrankIn uint64
	// undiscarded is the free rows that still take up room in thin devices.
	undiscarded spans.Set
	placements  []*placement
	// writing counts the runs being written, and writtenIn is the epoch in which the last ended.
	writing   int
	writtenIn uint64
	// abandoned says that the pool goes on although the group is lost.
	abandoned bool
	// recordedInUse is what the next root record must say at the least.
	recordedInUse bool
	// A group is rebuilding while slices are filled, and vacating while it is emptied.
	rebuilding, vacating bool
	// setbacks counts the times that either has failed with the present devices.
	setbacks int
}

type slice struct {
	device *device
	offset int64
}

// column is one of a group's slices.
type column struct {
	slice
	// stale says that its device has come back, and that it has yet to be rebuilt.
	stale bool
	// incoming is the slice that is being filled to take its place. It gets every write.
	incoming slice
}

// good reports whether the column has had every write.
func (c column) good() bool { return !c.stale && c.device.online() }

func (g *group) columns() []column { return *g.table.Load() }
func (g *group) width() int        { return len(g.columns()) }
func (g *group) shape() Shape      { return Shape{g.data, g.width() - g.data} }

func (g *group) editColumn(i int, edit func(*column)) {
	columns := slices.Clone(g.columns())
	edit(&columns[i])
	g.table.Store(&columns)
}

func (g *group) columnOn(d *device) int {
	return slices.IndexFunc(g.columns(), func(c column) bool { return c.device == d })
}

func (g *group) has(d *device) bool {
	return slices.ContainsFunc(g.columns(), func(c column) bool { return c.device == d || c.incoming.device == d })
}

// lost counts the columns that are not good.
func (g *group) lost() (n int) {
	for _, c := range g.columns() {
		if !c.good() {
			n++
		}
	}
	return n
}

// margin is how many more devices the group can lose; below 0, it is lost.
func (g *group) margin() int { return g.width() - g.data - g.lost() }

// writable reports whether the group's free rows count as room.
func (g *group) writable() bool { return !g.journal && g.margin() >= 0 && !g.vacating }

func (g *group) leaving() bool {
	return slices.ContainsFunc(g.columns(), func(c column) bool { return !c.device.staying() })
}

// outdated reports that the group has another shape than its tier, and could have that.
func (p *Pool) outdated(g *group) bool {
	t := &p.tiers[g.tier]
	return !g.journal && g.shape() != p.shapeOf(g.tier) && (t.whole || t.Data == 0)
}

// settled reports that a group has no work ahead of it, which makes it the place for new data.
func (p *Pool) settled(g *group) bool {
	return g.writable() && g.lost() == 0 && !g.rebuilding && !g.leaving() && !p.outdated(g)
}

func (g *group) dataBytes(rows int64) int64 { return rows * rowBytes * int64(g.data) }
func (g *group) sliceBytes() int64          { return g.rows * rowBytes }

func (g *group) record() label.Group {
	r := label.Group{
		ID: g.id, Journal: g.journal, InUse: g.recordedInUse, Abandoned: g.abandoned,
		Data: g.data, SliceBytes: g.sliceBytes(), Kept: slices.Clone(g.kept.Spans()),
	}
	for _, c := range g.columns() {
		r.Slices = append(r.Slices, label.Slice{Device: c.device.number, OffsetBytes: c.offset, Stale: c.stale})
	}
	return r
}

// addGroup enters a group, with none of its rows used.
func (p *Pool) addGroup(r label.Group) *group {
	g := &group{
		id: r.ID, journal: r.Journal, data: r.Data, rows: r.SliceBytes / rowBytes,
		abandoned: r.Abandoned, recordedInUse: r.InUse,
	}
	var columns []column
	for _, s := range r.Slices {
		d := p.members()[s.Device]
		d.free.Remove(spans.Span{Start: s.OffsetBytes, End: s.OffsetBytes + r.SliceBytes})
		columns = append(columns, column{slice: slice{d, s.OffsetBytes}, stale: s.Stale})
	}
	g.table.Store(&columns)
	g.tier = columns[0].device.tier
	g.free.Add(spans.Span{End: g.rows})
	for _, s := range r.Kept {
		g.free.Remove(s)
		g.kept.Add(s)
	}
	p.groups = append(p.groups, g)
	return g
}

func (s slice) release(sliceBytes int64) {
	s.device.free.Add(spans.Span{Start: s.offset, End: s.offset + sliceBytes})
}

// dissolve gives back the slices of a group that has nothing left in it.
func (p *Pool) dissolve(g *group) {
	for _, c := range g.columns() {
		c.release(g.sliceBytes())
	}
	p.groups = slices.DeleteFunc(p.groups, func(other *group) bool { return other == g })
	p.recount()
}

// groupFrom is the index of the first group with at least this ID.
func (p *Pool) groupFrom(id uint64) (int, bool) {
	return slices.BinarySearchFunc(p.groups, id, func(g *group, id uint64) int { return cmp.Compare(g.id, id) })
}

func (p *Pool) groupByID(id uint64) *group {
	if i, ok := p.groupFrom(id); ok {
		return p.groups[i]
	}
	return nil
}
