package spans

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSetAgainstAModel(t *testing.T) {
	const size = 100
	random := rand.New(rand.NewPCG(1, 0))
	var set Set
	var model [size]bool
	for step := range 20_000 {
		start := random.Int64N(size)
		x, add := Span{start, size}.Prefix(random.Int64N(12)), random.IntN(2) == 0
		var overlap, count int64
		for i := x.Start; i < x.End; i++ {
			if model[i] {
				overlap++
			}
			model[i] = add
		}
		if got := set.Overlap(x); got != overlap {
			t.Fatalf("step %d: %v overlaps %v by %d, want %d", step, x, set.Spans(), got, overlap)
		}
		if add {
			set.Add(x)
		} else {
			set.Remove(x)
		}
		var want []Span
		for i := range int64(size) {
			if !model[i] {
				continue
			}
			if count++; i == 0 || !model[i-1] {
				want = append(want, Span{i, i})
			}
			want[len(want)-1].End++
		}
		if !slices.Equal(set.Spans(), want) || set.Len() != count {
			t.Fatalf("step %d: %d in %v, want %d in %v", step, set.Len(), set.Spans(), count, want)
		}
		n := 1 + random.Int64N(30)
		first := slices.IndexFunc(want, func(s Span) bool { return s.Len() >= n })
		if got, ok := set.FirstFit(n); ok != (first >= 0) || ok && got != want[first] {
			t.Fatalf("step %d: the first fit of %d in %v is %v, %v", step, n, want, got, ok)
		}
	}
}
