package layout

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/slabd/slabd/layout/internal/chunkmap"
)

func TestColdBlocksMakeTheSameRequestsInAnyOrder(t *testing.T) {
	const groupBytes = 32 << 10
	a, b := new(chunkmap.Slab), new(chunkmap.Slab)
	a.ID, b.ID = 1, 2
	span := func(s *chunkmap.Slab, first, last uint32) coldSpan {
		return coldSpan{s, Extent{Offset: first * groupBytes, Length: groupBytes}, Extent{Offset: last * groupBytes, Length: groupBytes}}
	}
	// A gap of two groups is read through, and one of three is not.
	var blocks []coldSpan
	for _, group := range []uint32{0, 0, 1, 2, 5, 9, 10} {
		blocks = append(blocks, span(a, group, group))
	}
	blocks = append(blocks, span(b, 10, 10), span(b, 11, 11))
	want := []coldSpan{span(a, 0, 5), span(a, 9, 10), span(b, 10, 11)}
	random := rand.New(rand.NewPCG(1, 1))
	for range 1000 {
		var spans []coldSpan
		for _, block := range blocks {
			spans = appendSpan(spans, block)
		}
		if got := joinSpans(spans); !slices.Equal(got, want) {
			t.Fatalf("%v became %v", blocks, got)
		}
		random.Shuffle(len(blocks), func(i, j int) { blocks[i], blocks[j] = blocks[j], blocks[i] })
	}
}
