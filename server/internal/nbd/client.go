package nbd

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"time"

	"github.com/slabd/slabd/server/internal/buffers"
	"github.com/slabd/slabd/server/internal/disk"
	"github.com/slabd/slabd/server/internal/link"
)

// client is one accepted socket, from its handshake to its end.
type client struct {
	socket   net.Conn
	accepted time.Time
	conn     *conn // nil during the handshake; guarded by Server.mu
}

func (s *Server) admit(socket net.Conn) {
	s.mu.Lock()
	open := !s.isClosing()
	admitted := open && s.makeRoom()
	if admitted {
		c := &client{socket: socket, accepted: time.Now()}
		s.clients[c] = struct{}{}
		s.sessions.Go(func() { s.run(c) })
	}
	s.mu.Unlock()
	if !admitted {
		if open {
			s.complain(socket, fmt.Errorf("the limit of %d connections is reached", s.limits.connections))
		}
		hangUp(socket)
	}
}

// makeRoom gives up the oldest handshake if the server is full, so that
// sockets that say nothing cannot lock clients out.
func (s *Server) makeRoom() bool {
	if len(s.clients) < s.limits.connections {
		return true
	}
	var oldest *client
	for c := range s.clients {
		if c.conn == nil && (oldest == nil || c.accepted.Before(oldest.accepted)) {
			oldest = c
		}
	}
	if oldest == nil {
		return false
	}
	hangUp(oldest.socket)
	delete(s.clients, oldest)
	return true
}

func (s *Server) run(c *client) {
	// The gate has logged a denial, with more to say.
	if err := s.converse(c); err != nil && !isDeparture(err) && !errors.Is(err, disk.ErrDenied) && !s.isClosing() {
		s.complain(c.socket, err)
	}
	s.mu.Lock()
	delete(s.clients, c)
	s.mu.Unlock()
	hangUp(c.socket)
}

func (s *Server) converse(c *client) error {
	if tcp, ok := c.socket.(*net.TCPConn); ok {
		if err := link.TuneTCP(tcp); err != nil {
			return err
		}
	}
	timer := time.AfterFunc(s.limits.handshake, func() { hangUp(c.socket) })
	agreed, err := negotiate(c.socket, s.gate, s.tls)
	if !timer.Stop() {
		err = fmt.Errorf("the handshake took more than %v", s.limits.handshake)
	}
	defer hangUp(agreed.socket) // which ends TLS in order
	if agreed.disk != nil {
		defer s.detach(agreed)
	}
	if err != nil {
		return err
	}

	memory, err := buffers.Map(2 * boxBytes)
	if err != nil {
		return err
	}
	conn := newConn(agreed, memory, s.pool, s.failures)
	s.mu.Lock()
	c.conn = conn
	s.mu.Unlock()
	err = conn.serve()
	if !isDeparture(err) {
		link.Linger(agreed.socket)
	}
	return errors.Join(err, buffers.Unmap(memory))
}

func (s *Server) detach(t terms) {
	err := t.disk.Close()
	if err == nil {
		return
	}
	s.failures.Print("cannot let go of an NBD export", slog.String("export", t.export), slog.Any("cause", err))
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.isClosing() {
		s.closeErr = errors.Join(s.closeErr, fmt.Errorf("close export %q: %w", t.export, err))
	}
}

func (s *Server) complain(socket net.Conn, err error) {
	s.complaints.Print("dropped an NBD client", slog.Any("client", socket.RemoteAddr()), slog.Any("cause", err))
}

// stopReading makes the client's next read of its socket fail.
func (c *client) stopReading() {
	if c.conn == nil || c.socket.SetReadDeadline(time.Unix(1, 0)) != nil {
		hangUp(c.socket)
	}
}

// isDeparture reports whether err only says that one end has left.
func isDeparture(err error) bool {
	return link.IsDeparture(err) || errors.Is(err, errGoodbye)
}

// errGoodbye ends a session at the client's wish.
var errGoodbye = errors.New("the client disconnected")

// hangUp closes a socket or a listener, which can fail only by being closed
// already. Whoever is using it gets an error of their own.
func hangUp(c io.Closer) { _ = c.Close() }
