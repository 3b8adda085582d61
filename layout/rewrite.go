package layout

import (
	"errors"
	"slices"

	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/score"
	"github.com/slabd/slabd/layout/internal/tree"
)

// raiseRange rewrites a range that is below its floor, if that raises its
// score. The stretches with most shared blocks stay where they are, as far as
// the floor allows.
func (p *Pool) raiseRange(v *volume, view *rangeView, floor int) error {
	rater, places := p.rater(), p.placesOf(view)
	before := rater.Score(places)
	if before >= floor {
		return nil
	}
	// Each slot is one option, however many blocks of the range have it.
	var stay []score.Option
	firstOf, uses := map[pointer.Pointer]int{}, map[pointer.Pointer]uint32{}
	for _, to := range view.pointers {
		uses[to]++
	}
	shared := func(i int) bool { return view.shared || view.locations[i].Refs > uses[view.pointers[i]] }
	for i, place := range places {
		if place.Slab == 0 {
			continue
		}
		if _, repeated := firstOf[view.pointers[i]]; repeated {
			places[i] = score.Place{}
			continue
		}
		firstOf[view.pointers[i]] = i
		option := score.Option{Block: i, Place: place, Worth: 1}
		if shared(i) {
			option.Worth = tree.RangeBlocks
		}
		stay, places[i] = append(stay, option), p.freshPlace(place.Length)
	}
	for _, o := range rater.Choose(places, stay, floor) {
		delete(firstOf, view.pointers[o.Block])
	}
	if rater.Score(places) <= before {
		return nil
	}
	moving := &draft{pointers: make([]pointer.Pointer, tree.RangeBlocks)}
	costsSpace := false
	for to, i := range firstOf {
		moving.pointers[i], costsSpace = to, costsSpace || shared(i)
	}
	if costsSpace && locked(p, func() bool { return p.budget().spare < p.capacityBytes()/10 }) {
		return errNoSpace
	}
	return p.rewrite(v, view, moving)
}

// rewrite writes the slots of a draft again, end to end.
func (p *Pool) rewrite(v *volume, view *rangeView, moving *draft) error {
	if err := p.readTwins(moving, true); err != nil {
		return err
	}
	// In a pool whose chunks are smaller than a range, that takes several pieces.
	for from := 0; from < tree.RangeBlocks; {
		to, stored := from, 0
		sources := make([]int, tree.RangeBlocks) // the entry of the draft for each block, or -1
		for ; to < tree.RangeBlocks; to++ {
			if sources[to] = -1; view.pointers[to].Kind == pointer.Block {
				sources[to] = slices.Index(moving.pointers, view.pointers[to])
			}
			if sources[to] >= 0 && !slices.Contains(sources[from:to], sources[to]) {
				if stored++; stored > p.sizes().stepBlocks() {
					break
				}
			}
		}
		err := p.replaceRange(v, view, from, to, func(i int, w *piece) {
			if sources[i] < 0 {
				w.entries = append(w.entries, entry{to: view.pointers[i]})
			} else if first := slices.Index(sources[from:i], sources[i]); first >= 0 {
				w.entries = append(w.entries, entry{repeats: i - from - first})
			} else {
				w.add(moving.data[sources[i]*blockBytes:][:blockBytes])
			}
		})
		if err != nil {
			return err
		}
		from = to
	}
	return nil
}

// replaceRange puts in some blocks of a range anew, unless hosts have changed
// them since the view was taken. add appends the entry for each.
func (p *Pool) replaceRange(v *volume, view *rangeView, from, to int, add func(i int, w *piece)) error {
	err := p.persist(func() error {
		w := newPiece(view.first+int64(from), terms{expected: view.pointers[from:to], forUpkeep: true})
		defer w.recycle()
		for i := from; i < to; i++ {
			add(i, w)
		}
		return p.do(func() error { return p.put(v, w) })
	})
	if errors.Is(err, errChanged) || errors.Is(err, errDeleted) {
		return nil
	}
	return err
}
