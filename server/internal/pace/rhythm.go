// Package pace reads requests from a socket with few wake-ups, which cost more
// than serving a request from memory. A busy reader naps or spins for some
// microseconds instead. A Rhythm and its Reader belong to one goroutine.
package pace

import "time"

const (
	// spinLength covers the turnaround of a client on the same host.
	spinLength = 50 * time.Microsecond
	// mostSkips bounds how many waits pass without a spin after one failed.
	mostSkips = 256

	// The kernel adds some 50 microseconds to a nap.
	napLength   = 40 * time.Microsecond
	probeLength = 350 * time.Microsecond
	probeEvery  = 100 * time.Millisecond
	// leastDepth is the shallowest queue that keeps a client busy through a nap.
	leastDepth = 12
)

// Rhythm decides how a reader waits for requests, from how they have come.
//
// A client with a deep queue has replies to work through for a while. The
// reader naps meanwhile, and then finds a batch. To learn the depth it now and
// then naps for longer, and counts what has gathered.
//
// A client with a shallow queue waits for each reply. If it is near, its next
// request comes sooner than a thread could sleep and wake, so the reader spins.
// Spins that come to nothing grow rare.
type Rhythm struct {
	arrivals int // requests since the last wait for one
	// due is the nap for the coming wait, and napped the one of the last.
	due, napped time.Duration
	pipelining  bool
	depth       int
	probed      time.Time

	skips, penalty int
}

// Arrived counts a request.
func (r *Rhythm) Arrived() { r.arrivals++ }

// RanDry notes that the coming wait is for a request, not for a payload.
func (r *Rhythm) RanDry(now time.Time) {
	batch := r.arrivals
	if r.napped == probeLength {
		// One poor count may only mean that the client was not running.
		r.depth = max(batch, r.depth/2)
	}
	r.pipelining = batch > 1 || r.pipelining && r.napped == 0
	r.arrivals, r.due, r.napped = 0, 0, 0
	switch {
	case !r.pipelining:
	case now.Sub(r.probed) >= probeEvery:
		r.due, r.probed = probeLength, now
	case r.depth >= leastDepth && batch <= r.depth/2:
		r.due = napLength
	}
}

// nap returns how long to stay away from the socket, if at all.
func (r *Rhythm) nap() time.Duration {
	nap := r.due
	if nap > 0 {
		r.due, r.napped = 0, nap
	}
	return nap
}

func (r *Rhythm) maySpin() bool {
	if r.skips > 0 {
		r.skips--
		return false
	}
	return true
}

func (r *Rhythm) spun(caught bool) {
	if caught {
		r.penalty /= 2
		return
	}
	r.skips, r.penalty = r.penalty, min(2*r.penalty+1, mostSkips)
}
