// Package peer is small NBD and iSCSI servers for tests. They hold a client to
// the limits that they announce, and have a cache that they can lose.
package peer

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"syscall"
	"testing"
)

// Protocol serves one connection, until it fails.
type Protocol interface {
	serve(*Server, net.Conn) error
	url(endpoint string) string
}

// Server is a disk in memory behind some protocol.
type Server struct {
	t        testing.TB
	protocol Protocol
	running  sync.WaitGroup

	mu              sync.Mutex
	cached, durable []byte
	sockets         []net.Conn
	down            bool
	hook            func(Operation) error
}

// Operation is what a request does to the disk.
type Operation string

// The operations.
const (
	Read  Operation = "read"
	Write Operation = "write"
	Zero  Operation = "zero"
	Flush Operation = "flush"
)

// New serves a copy of some contents until the test ends.
func New(t testing.TB, protocol Protocol, contents []byte) *Server {
	s := &Server{t: t, protocol: protocol}
	s.Replace(contents)
	t.Cleanup(func() {
		s.Kill()
		s.running.Wait()
	})
	return s
}

// URL is an address for Connect.
func (s *Server) URL() string { return s.protocol.url("peer.invalid:1") }

// Connect is a pipeline.Network that needs no socket, so it works with testing/synctest.
func (s *Server) Connect(context.Context, string, string) (net.Conn, error) {
	client, server := net.Pipe()
	if !s.accept(server) {
		return nil, syscall.ECONNREFUSED
	}
	return client, nil
}

// Listen serves on a port of the loopback address, and gives the URL.
func (s *Server) Listen() string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for socket, err := listener.Accept(); err == nil; socket, err = listener.Accept() {
			s.accept(socket)
		}
	}()
	return s.protocol.url(listener.Addr().String())
}

func (s *Server) accept(socket net.Conn) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.down {
		_ = socket.Close()
		return false
	}
	s.sockets = append(s.sockets, socket)
	s.running.Go(func() {
		_ = s.protocol.serve(s, socket) // Clients hang up at will.
		_ = socket.Close()
	})
	return true
}

// Kill cuts every connection, loses the cache, and refuses clients until Start.
func (s *Server) Kill() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, socket := range s.sockets {
		_ = socket.Close()
	}
	s.down, s.sockets, s.cached = true, nil, slices.Clone(s.durable)
}

// Start lets clients in again.
func (s *Server) Start() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.down = false
}

// Replace puts another disk in the place of this one.
func (s *Server) Replace(contents []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cached, s.durable = slices.Clone(contents), slices.Clone(contents)
}

// Durable is what a power cut would leave.
func (s *Server) Durable() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.durable)
}

// Before has a hook run before each operation. It may wait, or fail the operation.
func (s *Server) Before(hook func(Operation) error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hook = hook
}

func (s *Server) size() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.cached)
}

// perform reads into p, or writes it. With through, a write passes the cache.
func (s *Server) perform(op Operation, p []byte, offset int, through bool) error {
	s.mu.Lock()
	hook := s.hook
	s.mu.Unlock()
	if hook != nil {
		if err := hook(op); err != nil {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.down || offset+len(p) > len(s.cached):
		return errors.New("out of reach")
	case op == Read:
		copy(p, s.cached[offset:])
	case op == Flush:
		copy(s.durable, s.cached)
	default:
		if copy(s.cached[offset:], p); through {
			copy(s.durable[offset:], p)
		}
	}
	return nil
}

type run struct {
	offset, length int
	hole           bool
}

// runs cuts a span into the units that hold data and those that hold zeros.
func (s *Server) runs(offset, length, unit int) (runs []run) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for end := min(offset+length, len(s.cached)); offset < end; offset += unit {
		b := s.cached[offset:min(offset+unit, end)]
		hole := !slices.ContainsFunc(b, func(c byte) bool { return c != 0 })
		if n := len(runs); n == 0 || runs[n-1].hole != hole {
			runs = append(runs, run{offset: offset, hole: hole})
		}
		runs[len(runs)-1].length += len(b)
	}
	return runs
}

func (s *Server) expect(kept bool, format string, args ...any) {
	if !kept {
		s.t.Errorf("the client broke a rule: "+format, args...)
	}
}
