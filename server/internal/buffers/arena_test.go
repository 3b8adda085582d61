package buffers

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestArenaNeverOverlapsAndJoinsWhatIsFreed(t *testing.T) {
	const blocks = 320 // no power of two
	a := NewArena(make([]byte, blocks*blockBytes))
	fresh := slices.Clone(a.largest)
	type buffer struct{ offset, bytes int }
	var live []buffer
	var used [blocks]bool
	span := func(b buffer) []bool { return used[b.offset/blockBytes:][:RoundUp(b.bytes)/blockBytes] }
	random := rand.New(rand.NewPCG(1, 0))
	for step := 0; step < 20000 || len(live) > 0; step++ {
		if len(live) > 0 && (step >= 20000 || random.IntN(5) < 2) {
			i := random.IntN(len(live))
			a.Free(live[i].offset, live[i].bytes)
			clear(span(live[i]))
			live = slices.Delete(live, i, i+1)
			continue
		}
		bytes := 1 + random.IntN(blockBytes<<random.IntN(8))
		want := -1
		for offset := 0; offset+RoundUp(bytes) <= len(a.memory) && want < 0; offset += RoundUp(bytes) {
			if !slices.Contains(span(buffer{offset, bytes}), true) {
				want = offset
			}
		}
		offset, ok := a.Allocate(bytes)
		if ok != (want >= 0) || ok && offset != want {
			t.Fatalf("step %d: %d bytes went to %d (%v), want %d", step, bytes, offset, ok, want)
		}
		if ok {
			live = append(live, buffer{offset, bytes})
			for i := range span(buffer{offset, bytes}) {
				used[offset/blockBytes+i] = true
			}
		}
	}
	if !slices.Equal(a.largest, fresh) {
		t.Error("the empty arena is not as it was at first")
	}
}
