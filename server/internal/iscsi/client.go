package iscsi

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"time"

	"github.com/slabd/slabd/server/internal/buffers"
	"github.com/slabd/slabd/server/internal/disk"
	"github.com/slabd/slabd/server/internal/link"
	"github.com/slabd/slabd/server/internal/scsi"
)

// client is one accepted socket, from its login to its end.
type client struct {
	server *Server
	socket net.Conn
	ended  chan struct{}

	// What the login has established.
	id       sessionID
	identity disk.Client
	nexus    *scsi.Nexus // nil in a discovery session
	tsih     uint16
	cid      uint16
}

func (c *client) run() {
	s := c.server
	err := c.converse()
	closeErr := c.detach()
	if !link.IsDeparture(err) {
		if !errors.Is(err, errLoggedOut) && !errors.Is(err, errExplained) && s.closing.Err() == nil {
			c.complain(err)
		}
		link.Linger(c.socket)
	}
	hangUp(c.socket)

	s.mu.Lock()
	defer s.mu.Unlock()
	s.dropGuest(c)
	if s.sessions[c.id] == c {
		delete(s.sessions, c.id)
	}
	if s.closing.Err() != nil {
		s.closeErr = errors.Join(s.closeErr, closeErr)
	}
	close(c.ended)
}

func (c *client) converse() error {
	s := c.server
	if tcp, ok := c.socket.(*net.TCPConn); ok {
		if err := link.TuneTCP(tcp); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(s.closing, s.limits.login)
	defer cancel()
	inTime := context.AfterFunc(ctx, func() { hangUp(c.socket) })
	agreed, err := c.logIn(ctx)
	if !inTime() {
		return fmt.Errorf("the login took more than %v", s.limits.login)
	} else if err != nil {
		return err
	}
	memory, err := buffers.Map(2*boxBytes + scsi.PieceBytes)
	if err != nil {
		return err
	}
	return errors.Join(newConn(c, agreed, memory).serve(), buffers.Unmap(memory))
}

func (c *client) detach() error {
	if c.nexus == nil {
		return nil
	}
	if err := c.nexus.Close(); err != nil {
		c.server.failures.Print("cannot let go of an iSCSI target", slog.String("target", c.id.target), slog.Any("cause", err))
		return fmt.Errorf("close target %q: %w", c.id.target, err)
	}
	return nil
}

func (c *client) complain(err error) {
	c.server.complaints.Print("dropped an iSCSI initiator", slog.Any("client", c.socket.RemoteAddr()),
		slog.String("initiator", c.id.initiator), slog.String("target", c.id.target), slog.Any("cause", err))
}

// stopReading makes the client's next read of its socket fail.
func (c *client) stopReading() {
	if c.socket.SetReadDeadline(time.Unix(1, 0)) != nil {
		hangUp(c.socket)
	}
}
