package layout

import (
	"math/rand/v2"
	"testing"

	"github.com/slabd/slabd/raid"
)

func TestChangedPagesStayWithinTheirShareOfTheCache(t *testing.T) {
	const cacheBytes, stepBytes = 512 << 10, 32 << 10
	f := newFixture(t, 1, 4*raid.MinDeviceBytes, autoShape)
	f.options.CacheBytes = cacheBytes
	f.crash()
	d, random, data := f.create("v", 8<<30), rand.New(rand.NewPCG(1, 0)), noise(1, blockBytes)
	var offsets []int64
	write := func() bool {
		offset := random.Int64N(8<<30/blockBytes) * blockBytes
		done := d.TryWriteAt(data, offset)
		if !done && f.points.unfinished == nil {
			f.put(d, data, offset)
			done = true
		}
		if done {
			offsets = append(offsets, offset)
		}
		if held := f.cache.HeldBytes(); held > cacheBytes/4*3+stepBytes {
			t.Fatalf("%d bytes are held", held)
		}
		return done
	}
	for range 200 {
		write()
	}
	// Hosts go on beside a point that is under way, until the two have the share between them.
	for f.cache.DirtyBytes() < cacheBytes/4 {
		write()
	}
	pt, err := f.cut(false, false)
	f.must(err)
	f.points.unfinished = pt
	for tries := 0; !f.pagesFull(); tries++ {
		if write(); tries > 10_000 {
			t.Fatal("no page changes")
		}
	}
	if write() {
		t.Fatal("a write went ahead with the share used up")
	}
	f.put(d, data, 0) // It finishes the point.
	f.must(d.Sync())
	f.crash()
	d = f.attach("v")
	for _, offset := range offsets {
		f.expect(d, data, offset)
	}
	f.expectSound()
}

// No point runs in the fixture's background, as if one were slow.
func TestADeltaStaysWithinTheWorkingReserve(t *testing.T) {
	const rangeBytes = 2 << 20
	f := newFixture(t, 1, 2<<30, autoShape)
	f.options.CacheBytes = 256 << 20
	f.crash()
	d, most := f.create("v", 1<<40), int64(0)
	for i := range int64(6000) {
		f.must(d.Zero(i*rangeBytes, rangeBytes-blockBytes))
		most = max(most, f.cache.PatchBytes())
	}
	if most < usualDeltaBytes/2 || most > usualDeltaBytes {
		t.Fatalf("the patches came to %d bytes", most)
	}
}
