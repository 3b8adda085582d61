package raid

import (
	"cmp"
	"slices"
)

// SliceState says what a slice holds, or what ails it. A higher one matters more.
type SliceState uint8

// An exposed slice is sound, in a group that has a stale one: one that has missed writes.
const (
	sliceParity SliceState = iota
	SliceData
	sliceJournal
	sliceExposed
	sliceStale
	SliceRebuilding
)

func (s SliceState) String() string {
	return [...]string{"parity", "data", "journal", "exposed", "stale", "rebuilding"}[s]
}

// SliceStatus is the state of a slice.
type SliceStatus struct {
	Group                             uint64
	State                             SliceState
	OffsetBytes, SizeBytes, UsedBytes int64
}

// Slices lists those of each device in order, by path.
func (p *Pool) Slices() map[string][]SliceStatus {
	type use struct {
		group   *group
		columns []column
		rows    int64
	}
	p.mu.Lock()
	uses := make([]use, len(p.groups))
	for i, g := range p.groups {
		uses[i] = use{g, g.columns(), g.usedRows}
	}
	p.mu.Unlock()
	all := map[string][]SliceStatus{}
	for _, u := range uses {
		g := u.group
		add := func(s slice, state SliceState) {
			path := s.device.path()
			all[path] = append(all[path], SliceStatus{g.id, state, s.offset, g.sliceBytes(), u.rows * rowBytes})
		}
		exposed := u.rows > 0 && slices.ContainsFunc(u.columns, func(c column) bool { return !c.good() })
		for i, c := range u.columns {
			if c.incoming.device != nil {
				add(c.incoming, SliceRebuilding)
			}
			switch {
			case c.incoming == c.slice:
			case !c.good():
				add(c.slice, sliceStale)
			case exposed:
				add(c.slice, sliceExposed)
			case g.journal:
				add(c.slice, sliceJournal)
			case i < g.data:
				add(c.slice, SliceData)
			default:
				add(c.slice, sliceParity)
			}
		}
	}
	for _, list := range all {
		slices.SortFunc(list, func(a, b SliceStatus) int { return cmp.Compare(a.OffsetBytes, b.OffsetBytes) })
	}
	return all
}
