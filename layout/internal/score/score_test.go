package score

import (
	"slices"
	"testing"
)

const block = 4096

// stretch is n blocks that lie end to end in a slab, or with slab 0 are yet to be written.
func stretch(slab uint64, n int64) (places []Place) {
	for i := range n {
		places = append(places, Place{slab, i * block, block})
	}
	return places
}

func TestScore(t *testing.T) {
	rater := &Rater{ReadBytes: 128 * block}
	for _, c := range []struct {
		name   string
		places []Place
		want   int
	}{
		{"holes", make([]Place, 512), 100},
		{"in order", stretch(1, 512), 100},
		{"unwritten", stretch(0, 512), 100},
		{"five reads", slices.Concat(stretch(1, 511), stretch(2, 1)), 80},
		{"one slot many times", slices.Repeat(stretch(1, 1), 512), 100},
		{"a gap within a read", []Place{{1, 0, block}, {1, 127 * block, block}}, 100},
		{"a gap past a read", []Place{{1, 0, block}, {1, 128 * block, block}}, 50},
	} {
		if got := rater.Score(c.places); got != c.want {
			t.Errorf("%s: got %d, want %d", c.name, got, c.want)
		}
	}
}

func TestChooseKeepsTheFloorAndTheMostWorth(t *testing.T) {
	options := []Option{{0, Place{1, 0, block}, 1}, {1, Place{2, 0, block}, 9}, {2, Place{3, 0, block}, 5}, {3, Place{}, 1}}
	for floor, want := range map[int][]int{100: {3}, 80: {1, 3}, 60: {1, 2, 3}, 0: {0, 1, 2, 3}} {
		rater, places := &Rater{ReadBytes: 128 * block}, stretch(0, 512)
		var got []int
		for _, o := range rater.Choose(places, options, floor) {
			if got = append(got, o.Block); places[o.Block] != o.Place {
				t.Errorf("floor %d: %+v was not applied", floor, o)
			}
		}
		if slices.Sort(got); !slices.Equal(got, want) || rater.Score(places) < floor {
			t.Errorf("floor %d: took %v for a score of %d, want %v", floor, got, rater.Score(places), want)
		}
	}
}
