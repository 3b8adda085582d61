// Package pace decides when rebuilding and scrubbing may use the devices.
//
// With no rate set, the work runs flat out while hosts are quiet. While they are
// busy it runs in short bursts on all devices at once, with rests between. A
// steady trickle would be worse for both: hosts' queues would pile up behind
// whichever device it was using.
package pace

import (
	"context"
	"sync"
	"time"
)

const (
	// burst is how long new work may begin for. The rest is restFactor times what it all took.
	burst, restFactor, longestRest = 20 * time.Millisecond, 3.5, 5 * time.Second
	// Hosts are busy if they made busyRequests within busyWindow.
	busyRequests, busyWindow = 5, time.Second
)

// Pacer is shared by all that it paces.
type Pacer struct {
	// Rate is the bytes a second that the user has set, or 0.
	Rate func() int64
	// Requests counts those of hosts.
	Requests func() uint64

	mu                 sync.Mutex
	active             int
	burstAt, notBefore time.Time
	requests           uint64
	sampledAt, busyAt  time.Time
}

// Begin returns when this many bytes may be worked on. The caller calls done after that.
func (p *Pacer) Begin(ctx context.Context, bytes int64) (done func(), err error) {
	for {
		wait := p.admit(bytes, p.Rate(), p.Requests())
		if wait == 0 {
			return p.done, nil
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(min(wait, 200*time.Millisecond)): // The rate may change.
		}
	}
}

func (p *Pacer) admit(bytes, rate int64, requests uint64) (wait time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	if busy := requests >= p.requests+busyRequests; busy || now.Sub(p.sampledAt) > busyWindow {
		if busy && now.Sub(p.sampledAt) <= busyWindow {
			p.busyAt = now
		}
		p.requests, p.sampledAt = requests, now
	}
	yielding := rate == 0 && now.Sub(p.busyAt) < busyWindow
	switch {
	case rate > 0 && now.Before(p.notBefore), yielding && now.Before(p.notBefore):
		return p.notBefore.Sub(now)
	case rate > 0:
		if earliest := now.Add(-burst); p.notBefore.Before(earliest) {
			p.notBefore = earliest
		}
		p.notBefore, p.burstAt = p.notBefore.Add(time.Duration(float64(bytes)/float64(rate)*float64(time.Second))), time.Time{}
	case !yielding || p.active == 0:
		p.burstAt = now
	case now.Sub(p.burstAt) >= burst:
		return burst
	}
	p.active++
	return 0
}

func (p *Pacer) done() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.active--; p.active == 0 && !p.burstAt.IsZero() {
		now := time.Now()
		p.notBefore = now.Add(min(time.Duration(restFactor*float64(now.Sub(p.burstAt))), longestRest))
	}
}

// Restart forgets the time that is owed, as when the rate has changed.
func (p *Pacer) Restart() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.notBefore = time.Time{}
}
