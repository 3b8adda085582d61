package iscsi

import (
	"context"

	"github.com/slabd/slabd/internal/iscsiwire"
	"github.com/slabd/slabd/server/internal/scsi"
)

// sessionID is what makes a new session the successor of an old one.
type sessionID struct {
	initiator, target string
	isid              iscsiwire.ISID
}

// establish makes a session of a login. An older one with the same ID is ended
// first, and waited for, so that none of its writes can land after the new one's.
func (s *Server) establish(ctx context.Context, c *client) error {
	for {
		old, err := s.tryEstablish(c)
		if old == nil {
			return err
		}
		hangUp(old.socket)
		select {
		case <-old.ended:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (s *Server) tryEstablish(c *client) (old *client, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.nexus != nil {
		if old := s.sessions[c.id]; old != nil {
			return old, nil
		}
		if len(s.sessions) >= s.limits.sessions {
			return nil, refuse(iscsiwire.TargetOutOfResources, "the limit of %d sessions is reached", s.limits.sessions)
		}
		s.dropGuest(c)
		s.sessions[c.id] = c
	}
	// A handle need only differ among the sessions of one ID.
	s.lastTSIH = max(s.lastTSIH+1, 1)
	c.tsih = s.lastTSIH
	return nil, nil
}

// refuseJoining answers a login that names an existing session. That can have no
// second connection, and does not outlive its first.
func (s *Server) refuseJoining(c *client, tsih uint16) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if old := s.sessions[c.id]; old != nil && old.tsih == tsih && old.cid != c.cid {
		return refuse(iscsiwire.TooManyConnections, "a session has one connection: use several sessions for several paths")
	}
	return refuse(iscsiwire.NoSuchSession, "it asked to continue a session, and must begin a new one")
}

// endSessionsReachedBy is the rest of a cold reset.
func (s *Server) endSessionsReachedBy(nexus *scsi.Nexus) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.sessions {
		if nexus.Reaches(c.nexus) {
			hangUp(c.socket)
		}
	}
}
