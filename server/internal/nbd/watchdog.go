package nbd

import (
	"fmt"
	"time"

	"github.com/slabd/slabd/server/internal/link"
)

// watch ends the connections that keep memory from the others for nothing.
func (s *Server) watch() {
	ticker := time.NewTicker(s.limits.stall / link.ChecksPerStall)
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
		receiving, sending := c.conn.in.Progress.Stalled(inDebt), c.conn.out.progress.Stalled(inDebt)
		if receiving || sending {
			stalled = append(stalled, c)
		}
	}
	return stalled
}
