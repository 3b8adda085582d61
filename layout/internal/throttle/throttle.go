// Package throttle holds the requests to one volume to a rate of requests and
// a rate of bytes, in the order in which they come.
package throttle

import (
	"sync"
	"sync/atomic"
	"time"
)

// burst is how much unused allowance is kept.
const burst = 50 * time.Millisecond

// Throttle limits nothing until it is Set.
type Throttle struct {
	on atomic.Bool

	mu              sync.Mutex
	requests, bytes meter
	// reset is closed when the limits change, which lets the waiting requests go.
	reset  chan struct{}
	lifted bool
}

type meter struct {
	perSecond int64
	// paidUntil is when the requests admitted so far have been paid for.
	paidUntil time.Time
}

// charge returns when a request may begin.
func (m *meter) charge(now time.Time, n int64) time.Time {
	if m.perSecond == 0 || n == 0 {
		return now
	}
	if earliest := now.Add(-burst); m.paidUntil.Before(earliest) {
		m.paidUntil = earliest
	}
	m.paidUntil = m.paidUntil.Add(m.cost(n))
	return m.paidUntil
}

func (m *meter) refund(n int64) {
	if m.perSecond > 0 {
		m.paidUntil = m.paidUntil.Add(-m.cost(n))
	}
}

func (m *meter) cost(n int64) time.Duration {
	return time.Duration(float64(n) / float64(m.perSecond) * float64(time.Second))
}

// Set changes the limits. 0 is none.
func (t *Throttle) Set(requestsPerSecond, bytesPerSecond int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.lifted || requestsPerSecond == t.requests.perSecond && bytesPerSecond == t.bytes.perSecond {
		return
	}
	t.requests, t.bytes = meter{perSecond: requestsPerSecond}, meter{perSecond: bytesPerSecond}
	if t.reset != nil {
		close(t.reset)
	}
	t.reset = make(chan struct{})
	t.on.Store(requestsPerSecond > 0 || bytesPerSecond > 0)
}

// Lift takes the limits away for good.
func (t *Throttle) Lift() {
	t.Set(0, 0)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.lifted = true
	t.on.Store(false)
}

// On reports whether there is any limit.
func (t *Throttle) On() bool { return t.on.Load() }

// Wait returns when a request that carries this many bytes may begin.
func (t *Throttle) Wait(bytes int64) { t.wait(1, bytes, nil) }

// Admit is Wait for a request that i can interrupt. It reports whether that may begin.
func (t *Throttle) Admit(bytes int64, i *Interrupter) bool { return t.wait(1, bytes, i) }

// AdmitBytes is Admit for more bytes of a request that has begun.
func (t *Throttle) AdmitBytes(bytes int64, i *Interrupter) bool { return t.wait(0, bytes, i) }

func (t *Throttle) wait(requests, bytes int64, i *Interrupter) bool {
	if !t.On() {
		return true
	}
	t.mu.Lock()
	now := time.Now()
	delay, reset := max(t.requests.charge(now, requests).Sub(now), t.bytes.charge(now, bytes).Sub(now)), t.reset
	t.mu.Unlock()
	if delay <= 0 {
		return true
	}
	timer := time.NewTimer(delay)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-reset:
		return true
	case <-i.interrupted():
	}
	// Later requests must not wait for one that is never made.
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.reset == reset {
		t.requests.refund(requests)
		t.bytes.refund(bytes)
	}
	return false
}
