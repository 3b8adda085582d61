package tree

import "github.com/slabd/slabd/layout/internal/pointer"

// Span is the blocks from Start up to, but without, End.
type Span struct{ Start, End int64 }

// Diff appends the blocks in which two trees differ, from a block to the end of
// the first range that they do not share, and returns the block to go on from.
// What the trees share is passed over at the highest level, so the cost follows
// the change. Holes and zeros are alike; a block that was written again differs.
func (f *Forest) Diff(spans []Span, a, b *Tree, from int64) (_ []Span, next int64, err error) {
	sides := [2]pointer.Pointer{a.Root, b.Root}
	if alike(sides) {
		return spans, MaxBlocks, nil
	}
	for level := Top; ; level-- {
		var nodes [2]Node
		for i, side := range sides {
			if side.Kind == pointer.Page {
				page, err := f.Cache.Get(Key(side.ID))
				if err != nil {
					return spans, from, err
				}
				nodes[i] = page.Bytes()
			}
		}
		end, step := (from|(level.Blocks()-1))+1, int64(1)<<shifts[level]
		for ; from < end; from = (from | (step - 1)) + 1 {
			if sides = entries(nodes, level.index(from)); alike(sides) {
				continue
			}
			if level > Range {
				break
			}
			if n := len(spans); n > 0 && spans[n-1].End == from {
				spans[n-1].End++
			} else {
				spans = append(spans, Span{from, from + 1})
			}
		}
		if from == end {
			return spans, end, nil
		}
	}
}

// entries is a pointer of each of two pages. A page that is not there has only holes.
func entries(nodes [2]Node, index int) (sides [2]pointer.Pointer) {
	for i, node := range nodes {
		if node != nil {
			sides[i] = node.At(index)
		}
	}
	return sides
}

func alike(sides [2]pointer.Pointer) bool {
	return sides[0] == sides[1] || sides[0].Mapped() == 0 && sides[1].Mapped() == 0
}
