package nbd

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/slabd/slabd/server/internal/disk"
	"github.com/slabd/slabd/server/internal/link"
	"github.com/slabd/slabd/server/internal/ratelog"
)

// Server serves what a gate lets clients attach, on any number of listeners.
type Server struct {
	gate   disk.Gate
	tls    TLS
	limits limits
	// Clients can cause complaints at will, so those cannot crowd out failures.
	complaints, failures *ratelog.Log

	pool     *pool // made by the first Serve
	closing  chan struct{}
	sessions sync.WaitGroup
	close    func() error

	mu        sync.Mutex
	listeners map[net.Listener]struct{}
	clients   map[*client]struct{}
	closeErr  error // of the disks that Close let go of
}

// NewServer returns a server with no listener yet.
func NewServer(gate disk.Gate, tls TLS, log *slog.Logger) *Server {
	s := &Server{
		gate:       gate,
		tls:        tls,
		limits:     defaultLimits,
		complaints: ratelog.New(log, slog.LevelWarn),
		failures:   ratelog.New(log, slog.LevelError),
		closing:    make(chan struct{}),
		listeners:  map[net.Listener]struct{}{},
		clients:    map[*client]struct{}{},
	}
	s.close = sync.OnceValue(s.shutDown)
	return s
}

// Serve accepts clients until l fails or the server is closed, and closes l.
// It returns nil after Close.
func (s *Server) Serve(l net.Listener) error {
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.listeners, l)
		hangUp(l)
	}()
	if open, err := s.register(l); !open {
		return err
	}
	for {
		socket, err := l.Accept()
		switch {
		case err == nil:
			s.admit(socket)
		case s.isClosing():
			return nil
		case link.IsShortage(err):
			s.failures.Print("cannot accept an NBD client", slog.Any("cause", err))
			time.Sleep(50 * time.Millisecond)
		default:
			return fmt.Errorf("accept NBD clients on %s: %w", l.Addr(), err)
		}
	}
}

func (s *Server) register(l net.Listener) (open bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.isClosing() {
		return false, nil
	}
	if s.pool == nil {
		if s.pool, err = newPool(s.limits); err != nil {
			return false, err
		}
		s.sessions.Go(s.watch)
	}
	s.listeners[l] = struct{}{}
	return true, nil
}

func (s *Server) isClosing() bool {
	select {
	case <-s.closing:
		return true
	default:
		return false
	}
}

// Close stops accepting, answers the requests that it has received, and closes
// the disks. A client that does not take its replies within 5 seconds loses
// them. If a call to a disk has not returned after 5 more, Close fails, and
// that disk is closed when the call returns.
func (s *Server) Close() error { return s.close() }

func (s *Server) shutDown() error {
	s.mu.Lock()
	close(s.closing)
	for l := range s.listeners {
		hangUp(l)
	}
	for c := range s.clients {
		c.stopReading()
	}
	s.mu.Unlock()

	done := make(chan error, 1)
	go func() {
		s.sessions.Wait()
		if s.pool != nil {
			s.closeErr = errors.Join(s.closeErr, s.pool.close())
		}
		done <- s.closeErr
	}()
	var left int
	for range 2 {
		select {
		case err := <-done:
			return err
		case <-time.After(s.limits.grace):
			left = s.hangUpAll()
		}
	}
	return fmt.Errorf("close the NBD server: %d connections still wait for their disks", left)
}

func (s *Server) hangUpAll() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.clients {
		hangUp(c.socket)
	}
	return len(s.clients)
}
