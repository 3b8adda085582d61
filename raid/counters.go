package raid

import (
	"slices"
	"sync/atomic"
	"time"
)

// Traffic counts the calls of a device since it was opened. Reading it takes no lock.
type Traffic struct {
	// CachedReads were answered at once, from this machine's memory, and are not timed.
	Reads, CachedReads, Writes, Syncs Calls
}

// Calls counts those of one kind, as they end.
type Calls struct {
	Count, Bytes, Nanoseconds atomic.Int64
	// byDuration has a bucket for each of the callBounds, and one for slower calls.
	byDuration [len(callBounds) + 1]atomic.Int64
}

// callBounds span flash, hard disks, and a device that is about to be failed.
var callBounds = [...]time.Duration{
	25 * time.Microsecond, 100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond, 10 * time.Millisecond, 25 * time.Millisecond,
	50 * time.Millisecond, 100 * time.Millisecond, 250 * time.Millisecond, time.Second, 2500 * time.Millisecond, 10 * time.Second,
}

// Histogram gives, for some durations, how many calls took no longer, and how many were timed in all.
func (c *Calls) Histogram() (within map[time.Duration]int64, timed int64) {
	within = make(map[time.Duration]int64, len(callBounds))
	for i, bound := range callBounds {
		timed += c.byDuration[i].Load()
		within[bound] = timed
	}
	return within, timed + c.byDuration[len(callBounds)].Load()
}

func (c *Calls) addTime(took time.Duration) {
	bucket, _ := slices.BinarySearch(callBounds[:], took)
	c.byDuration[bucket].Add(1)
	c.Nanoseconds.Add(int64(took))
}

func (c *Calls) add(bytes int) {
	c.Count.Add(1)
	c.Bytes.Add(int64(bytes))
}

// counted makes a call, and enters it in the link's traffic.
func (l *link) counted(r *request) error {
	var calls *Calls
	switch r.action {
	case readBriefly, read, readMedia:
		calls = &l.traffic.Reads
	case write:
		calls = &l.traffic.Writes
	case syncCache:
		calls = &l.traffic.Syncs
	default:
		return r.on(l.io)
	}
	start := time.Now()
	err := r.on(l.io)
	calls.addTime(time.Since(start))
	calls.add(len(r.buf))
	return err
}

// Traffic gives the counters of each device, by path.
func (p *Pool) Traffic() map[string]*Traffic {
	p.mu.Lock()
	defer p.mu.Unlock()
	all := map[string]*Traffic{}
	for _, d := range p.members() {
		if l := d.link.Load(); !d.gone() {
			all[l.path] = &l.traffic
		}
	}
	return all
}
