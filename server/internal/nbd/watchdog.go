package nbd

import (
	"fmt"
	"sync/atomic"
	"time"
)

// checksPerStall is how often the watchdog looks within limits.stall.
const checksPerStall = 8

// progress shows the watchdog whether one call on a socket is taking long.
// Unlike a deadline, it costs no clock and no timer for each call.
type progress struct {
	steps atomic.Uint64 // odd during a call

	// The watchdog's own.
	seen   uint64
	checks int
}

func (p *progress) step() { p.steps.Add(1) }

// stalled reports whether one call has lasted through limits.stall, with the
// connection in debt to the pool all the while.
func (p *progress) stalled(inDebt bool) bool {
	steps := p.steps.Load()
	if inDebt && steps%2 == 1 && steps == p.seen {
		p.checks++
	} else {
		p.seen, p.checks = steps, 0
	}
	return p.checks == checksPerStall
}

// watch ends the connections that keep memory from the others for nothing.
func (s *Server) watch() {
	ticker := time.NewTicker(s.limits.stall / checksPerStall)
	defer ticker.Stop()
	for {
		select {
		case <-s.closing:
			return
		case <-ticker.C:
		}
		for _, c := range s.stalledClients() {
			s.complain(c.socket, fmt.Errorf("it stalled for %v in the middle of a request or a reply", s.limits.stall))
			hangUp(c.socket)
		}
	}
}

func (s *Server) stalledClients() []*client {
	s.mu.Lock()
	defer s.mu.Unlock()
	var stalled []*client
	for c := range s.clients {
		if c.conn == nil {
			continue
		}
		inDebt := s.pool.owed(&c.conn.account).tasks > 0
		receiving, sending := c.conn.in.progress.stalled(inDebt), c.conn.out.progress.stalled(inDebt)
		if receiving || sending {
			stalled = append(stalled, c)
		}
	}
	return stalled
}
