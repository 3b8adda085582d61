// Package score rates how a range lies on hard disks, and plans how much of a
// scattered layout can be kept under a floor.
//
// The score is the fewest reads that could hold the range's stored bytes, over
// the number that it takes where they lie, in percent.
package score

import (
	"cmp"
	"slices"
)

// Place is where a block is stored. The zero value costs nothing: a hole, or a block on flash.
type Place struct {
	// Slab is 0, with a Length, for a block that is yet to be written. All those
	// will lie end to end.
	Slab           uint64
	Offset, Length int64
}

func compare(a, b Place) int {
	return cmp.Or(cmp.Compare(a.Slab, b.Slab), cmp.Compare(a.Offset, b.Offset))
}

// Rater rates ranges, in memory that it reuses.
type Rater struct {
	// ReadBytes is the length of one read.
	ReadBytes int64
	sorted    []Place
}

// Score rates a range whose blocks lie in these places. A slot that several
// blocks share counts once.
func (r *Rater) Score(places []Place) int {
	r.sorted = r.sorted[:0]
	var fresh int64
	for _, p := range places {
		if p.Slab == 0 {
			fresh += p.Length
		} else {
			r.sorted = append(r.sorted, p)
		}
	}
	slices.SortFunc(r.sorted, compare)
	bytes, reads := fresh, r.readsFor(fresh)
	var slab uint64
	var covered int64
	for _, p := range slices.Compact(r.sorted) {
		if p.Slab != slab || p.Offset > covered {
			slab, covered = p.Slab, p.Offset
		}
		if bytes += p.Length; p.Offset+p.Length > covered {
			covered += r.ReadBytes
			reads++
		}
	}
	if reads == 0 {
		return 100
	}
	return int(100 * r.readsFor(bytes) / reads)
}

func (r *Rater) readsFor(bytes int64) int64 { return (bytes + r.ReadBytes - 1) / r.ReadBytes }

// Option is a place that a block could have instead.
type Option struct {
	Block int // in the list of places
	Place Place
	// Worth is what taking the option saves.
	Worth int
}

// Choose takes options, and applies them to places, as far as the score stays at
// the floor, or where it starts below that, does not fall. Options within one
// read are taken together, the stretches of most worth first.
func (r *Rater) Choose(places []Place, options []Option, floor int) (taken []Option) {
	floor = min(floor, r.Score(places))
	var before []Place
	try := func(stretch []Option) bool {
		before = before[:0]
		for _, o := range stretch {
			before, places[o.Block] = append(before, places[o.Block]), o.Place
		}
		if r.Score(places) >= floor {
			taken = append(taken, stretch...)
			return true
		}
		for i, o := range stretch {
			places[o.Block] = before[i]
		}
		return false
	}
	// All at once may pass where no single step does, as for a copy of a whole range.
	if try(options) {
		return taken
	}
	const patience = 16 // Stretches get smaller, so later ones rarely fit.
	failures := 0
	for _, stretch := range r.stretches(options) {
		if !try(stretch) {
			if failures++; failures == patience {
				break
			}
		}
	}
	return taken
}

// stretches groups options by the read that they begin in. Those that cost nothing come first.
func (r *Rater) stretches(options []Option) [][]Option {
	options = slices.Clone(options)
	slices.SortStableFunc(options, func(a, b Option) int { return compare(a.Place, b.Place) })
	type stretch struct {
		options []Option
		worth   int
	}
	var all []stretch
	for start := 0; start < len(options); {
		first, s := options[start].Place, stretch{}
		end := start
		for ; end < len(options) && options[end].Place.Slab == first.Slab && options[end].Place.Offset < first.Offset+r.ReadBytes; end++ {
			s.worth += options[end].Worth
		}
		if s.options = options[start:end]; first == (Place{}) {
			s.worth = 1 << 30
		}
		all, start = append(all, s), end
	}
	slices.SortStableFunc(all, func(a, b stretch) int { return cmp.Compare(b.worth, a.worth) })
	groups := make([][]Option, len(all))
	for i, s := range all {
		groups[i] = s.options
	}
	return groups
}
