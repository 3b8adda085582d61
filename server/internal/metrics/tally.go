package metrics

import (
	"sync/atomic"
	"time"

	"github.com/slabd/slabd/server/api"
)

type operation int

const (
	opRead operation = iota
	opWrite
	opFlush
	opTrim  // and zeroing
	opOther // copying, prefetching and block status
	operations
)

func (o operation) hasBytes() bool { return o <= opWrite }

func (o operation) String() string { return [...]string{"read", "write", "flush", "trim", "other"}[o] }

// bounds are the upper ends of a histogram's buckets, but for the last, which has none.
var bounds = [...]time.Duration{
	10 * time.Microsecond, 25 * time.Microsecond, 100 * time.Microsecond, 250 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 10 * time.Millisecond, 25 * time.Millisecond,
	100 * time.Millisecond, 250 * time.Millisecond, time.Second, 2500 * time.Millisecond, 10 * time.Second,
}

// epoch lets now read only the monotonic clock, at half the cost of time.Now.
var epoch = time.Now()

func now() time.Duration { return time.Since(epoch) }

// counter counts the requests of one operation as they end.
type counter struct {
	buckets              [len(bounds) + 1]atomic.Int64
	took, bytes, failure atomic.Int64
}

func (c *counter) observe(start time.Duration, bytes int, err error) {
	took, bucket := now()-start, 0
	for bucket < len(bounds) && took > bounds[bucket] {
		bucket++
	}
	c.buckets[bucket].Add(1)
	c.took.Add(int64(took))
	if err != nil {
		c.failure.Add(1)
	} else {
		c.bytes.Add(int64(bytes))
	}
}

// counters are those of one volume over one protocol.
type counters [operations]counter

// tally is what a counter said at one time. Its sum of times is a float, as that of a whole pool could overflow.
type tally struct {
	buckets                 [len(bounds) + 1]int64
	requests, bytes, errors int64
	seconds                 float64
}

type tallies [operations]tally

func (c *counter) read() (t tally) {
	for i := range c.buckets {
		t.buckets[i] = c.buckets[i].Load()
		t.requests += t.buckets[i]
	}
	t.bytes, t.errors, t.seconds = c.bytes.Load(), c.failure.Load(), time.Duration(c.took.Load()).Seconds()
	return t
}

func (c *counters) read() (all tallies) {
	for op := range c {
		all[op] = c[op].read()
	}
	return all
}

// add adds another's figures, or with a sign of -1 takes them away.
func (all *tallies) add(sign int64, others *tallies) {
	for op := range all {
		t, other := &all[op], &others[op]
		for i, n := range other.buckets {
			t.buckets[i] += sign * n
		}
		t.requests += sign * other.requests
		t.bytes += sign * other.bytes
		t.errors += sign * other.errors
		t.seconds += float64(sign) * other.seconds
	}
}

// trafficSince gives the rates between an earlier reading and this one.
func (all tallies) trafficSince(before *tallies, seconds float64) api.Traffic {
	all.add(-1, before)
	traffic := api.Traffic{Read: all[opRead].rate(seconds), Write: all[opWrite].rate(seconds), Flush: all[opFlush].rate(seconds)}
	for op := range all {
		traffic.ErrorsPerSecond += float64(all[op].errors) / seconds
	}
	return traffic
}

func (t *tally) rate(seconds float64) api.Rate {
	if t.requests <= 0 {
		return api.Rate{}
	}
	n := float64(t.requests)
	return api.Rate{PerSecond: n / seconds, BytesPerSecond: float64(t.bytes) / seconds, MeanSeconds: t.seconds / n, P99Seconds: t.quantile(0.99)}
}

// within counts the requests that took no longer than one of the bounds.
func (t *tally) within(bound time.Duration) (n int64) {
	for i := 0; i < len(bounds) && bounds[i] <= bound; i++ {
		n += t.buckets[i]
	}
	return n
}

// quantile interpolates within a bucket, as Prometheus does.
func (t *tally) quantile(q float64) float64 {
	rank, lower := q*float64(t.requests), 0.0
	for i, bound := range bounds {
		n := float64(t.buckets[i])
		if rank <= n {
			return lower + (bound.Seconds()-lower)*rank/n
		}
		rank, lower = rank-n, bound.Seconds()
	}
	return lower
}
