package tree

import (
	"cmp"

	"github.com/slabd/slabd/layout/internal/pointer"
)

// Span is the blocks from Start up to, but without, End.
type Span struct{ Start, End int64 }

// SkipShared returns the first block from some block on that two trees do not
// have in a common page, or a like run of holes. It passes over those at the
// highest level, so the cost follows the change.
func (f *Forest) SkipShared(a, b *Tree, from int64) (int64, error) {
search:
	for from < MaxBlocks {
		sides := [2]pointer.Pointer{a.Root, b.Root}
		for level := Top; sides[0] != sides[1]; level-- {
			if level == Range || sides[0].Kind != pointer.Page && sides[1].Kind != pointer.Page {
				return from, nil
			}
			var nodes [2]Node
			for i, side := range sides {
				if side.Kind == pointer.Page {
					page, err := f.Cache.Get(Key(side.ID))
					if err != nil {
						return from, err
					}
					nodes[i] = page.Bytes()
				}
			}
			end, step := (from|(level.Blocks()-1))+1, int64(1)<<shifts[level]
			for {
				for i, node := range nodes {
					if node != nil {
						sides[i] = node.At(level.index(from))
					}
				}
				if sides[0] != sides[1] {
					break
				}
				if from = (from | (step - 1)) + 1; from == end {
					continue search
				}
			}
		}
		break
	}
	return MaxBlocks, nil
}

// Diff appends the blocks in which two trees differ, from a block to the end of
// the first stretch that they do not share, and returns the block to go on from.
// Holes and zeros are alike; a block that was written again differs.
func (f *Forest) Diff(spans []Span, a, b *Tree, from int64) (_ []Span, next int64, err error) {
	at, err := f.SkipShared(a, b, from)
	if at == MaxBlocks || err != nil {
		return spans, at, err
	}
	one, err := f.Find(a, at)
	other, otherErr := f.Find(b, at)
	if err = cmp.Or(err, otherErr); err != nil {
		return spans, at, err
	}
	end, step := min(one.End, other.End), int64(1)
	if one.Uniform() && other.Uniform() {
		step = end - at
	}
	for ; at < end; at += step {
		if n := len(spans); alike(one.At(at), other.At(at)) {
			continue
		} else if n > 0 && spans[n-1].End == at {
			spans[n-1].End += step
		} else {
			spans = append(spans, Span{at, at + step})
		}
	}
	return spans, end, nil
}

func alike(a, b pointer.Pointer) bool {
	return a.Destaged() == b.Destaged() || a.Kind <= pointer.Zero && b.Kind <= pointer.Zero || a.Kind == pointer.Foreign && b.Kind == pointer.Foreign
}
