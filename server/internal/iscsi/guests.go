package iscsi

import (
	"net"
	"net/netip"
	"slices"

	"github.com/slabd/slabd/server/internal/disk"
)

// admit ends another guest if there are too many, so that sockets that say
// nothing cannot lock initiators out.
func (s *Server) admit(socket net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closing.Err() != nil {
		hangUp(socket)
		return
	}
	if len(s.guests) == s.limits.guests {
		victim := leastMissed(s.guests)
		hangUp(victim.socket)
		s.dropGuest(victim)
	}
	c := &client{server: s, socket: socket, ended: make(chan struct{}), identity: disk.ClientOf(socket)}
	s.guests = append(s.guests, c)
	s.running.Go(c.run)
}

// leastMissed returns the oldest guest from the address that has most.
func leastMissed(guests []*client) *client {
	counts := map[netip.Addr]int{}
	for _, c := range guests {
		counts[c.identity.Addr]++
	}
	return slices.MaxFunc(guests, func(a, b *client) int { return counts[a.identity.Addr] - counts[b.identity.Addr] })
}

// dropGuest needs mu.
func (s *Server) dropGuest(c *client) {
	s.guests = slices.DeleteFunc(s.guests, func(guest *client) bool { return guest == c })
}
