package pace

import (
	"bytes"
	"io"
	"net"
	"testing"
	"time"
)

// simulate plays a client that sends a request every 15 microseconds, up to
// its depth, and returns the share of its requests that came during a nap.
func simulate(r *Rhythm, now *time.Time, depth int, length time.Duration) float64 {
	const gap = 15 * time.Microsecond
	var all, napped int
	for end, batch := now.Add(length), min(depth, 2); now.Before(end); {
		for range batch {
			r.Arrived()
		}
		r.RanDry(*now)
		nap := r.nap()
		batch = min(depth, 1+int(nap/gap))
		*now = now.Add(max(nap, gap))
		if all += batch; nap > 0 {
			napped += batch
		}
	}
	return float64(napped) / float64(all)
}

func TestRhythmNapsOnlyForDeepQueues(t *testing.T) {
	var r Rhythm
	now := time.Unix(0, 0)
	for _, depth := range []int{1, 32, 4, 16, 1, 2, 128, 8} {
		simulate(&r, &now, depth, 3*probeEvery)
		share := simulate(&r, &now, depth, time.Second)
		if deep := depth >= leastDepth; deep && share < 0.95 || !deep && share > 0.01 || depth == 1 && share > 0 {
			t.Errorf("at depth %d, %.3f of the requests met a nap", depth, share)
		}
	}
}

func TestRhythmSpinsOnlyWhileItPays(t *testing.T) {
	var r Rhythm
	spins := func(caught bool) (n int) {
		for range 10000 {
			if r.maySpin() {
				r.spun(caught)
				n++
			}
		}
		return n
	}
	if near, far, again := spins(true), spins(false), spins(true); near != 10000 || far > 50 || again < 10000-mostSkips {
		t.Errorf("of 10000 waits, %d, %d and %d were spins", near, far, again)
	}
}

// A socket that stayed muted would never wake its reader for one request.
func TestPacerHearsOneByteAfterANap(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	near, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = near.Close() })
	far, err := l.Accept()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = far.Close() })
	defer time.AfterFunc(time.Minute, func() { _ = far.Close() }).Stop()

	r := Rhythm{due: napLength}
	p, ok := Reader(far, &r, func() bool { return true }).(*pacer)
	if !ok {
		t.Fatal("a TCP socket is not paced")
	}
	p.mostPacers = 100
	time.AfterFunc(50*time.Millisecond, func() {
		if _, err := near.Write([]byte{7}); err != nil {
			t.Error(err)
		}
	})
	got := make([]byte, 1)
	if _, err := io.ReadFull(p, got); err != nil || !bytes.Equal(got, []byte{7}) || r.napped != napLength {
		t.Errorf("read %v after a nap of %v: %v", got, r.napped, err)
	}
}
