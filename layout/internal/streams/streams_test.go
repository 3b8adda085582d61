package streams

import (
	"math/rand/v2"
	"testing"
)

func TestStreamsAreToldFromRandomReads(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for name, c := range map[string]struct {
		blocks int
		first  func(i int64) int64
		// least and most are percentages of the reads.
		least, most int
	}{
		"4 KiB in order":         {1, func(i int64) int64 { return i }, 98, 100},
		"1 MiB in a deep queue":  {256, func(i int64) int64 { return (i ^ 7) * 256 }, 98, 100},
		"four streams":           {32, func(i int64) int64 { return i%4<<30 + i/4*32 }, 98, 100},
		"one among random reads": {8, func(i int64) int64 { return []int64{i * 2, random.Int64N(1 << 30)}[min(i%4, 1)] }, 24, 25},
		"random":                 {1, func(int64) int64 { return random.Int64N(1 << 14) }, 0, 0},
		"random in 1 MiB":        {1, func(int64) int64 { return random.Int64N(256) }, 0, 10},
		"the same again":         {256, func(int64) int64 { return 0 }, 0, 40},
	} {
		var table Table
		const reads = 10000
		streamed := 0
		for i := range int64(reads) {
			if table.Note(c.first(i), c.blocks) != nil {
				streamed++
			}
		}
		if percent := streamed * 100 / reads; percent < c.least || percent > c.most {
			t.Errorf("%s: %d%% were taken for a stream", name, percent)
		}
	}
}

func TestEachScanIsReadAheadAnew(t *testing.T) {
	var table Table
	for scan := range 10 {
		var ahead int64
		for first := int64(0); first < 1<<16; first += 256 {
			if s := table.Note(first, 256); s != nil {
				from, to := s.Window()
				s.Ahead, ahead = to, ahead+to-from
			}
		}
		if ahead < 1<<16 {
			t.Fatalf("scan %d was read ahead by %d blocks", scan, ahead)
		}
	}
}
