package iscsi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/slabd/slabd/server/internal/disk"
	"github.com/slabd/slabd/server/internal/link"
	"github.com/slabd/slabd/server/internal/ratelog"
	"github.com/slabd/slabd/server/internal/scsi"
)

// DefaultPrefix begins the name of every target, unless Options say otherwise.
const DefaultPrefix = "iqn.2026-12.local.slabd"

// Options may all be left out.
type Options struct {
	// Prefix makes a volume the target PREFIX:VOLUME, and a snapshot
	// PREFIX:VOLUME:SNAPSHOT.
	Prefix string
	// Portal is the HOST or HOST:PORT that discovery names, for a server behind
	// NAT. By default it names the address that the initiator came to.
	Portal string
	Log    *slog.Logger
}

// Server serves the volumes of a gate on any number of listeners.
type Server struct {
	gate           disk.Gate
	units          *scsi.Units
	prefix, portal string
	limits         limits
	// Initiators can cause complaints at will, so those cannot crowd out failures.
	complaints, failures *ratelog.Log

	// closing ends when Close is called.
	closing context.Context
	stop    context.CancelFunc
	close   func() error
	running sync.WaitGroup

	mu       sync.Mutex
	pool     *pool     // made by the first Serve
	guests   []*client // oldest first
	sessions map[sessionID]*client
	lastTSIH uint16
	closeErr error // of the volumes that Close let go of
}

// NewServer returns a server with no listener yet.
func NewServer(gate disk.Gate, units *scsi.Units, o Options) *Server {
	log := cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	s := &Server{
		gate: gate, units: units, prefix: strings.ToLower(cmp.Or(o.Prefix, DefaultPrefix)), portal: o.Portal, limits: defaultLimits,
		complaints: ratelog.New(log, slog.LevelWarn), failures: ratelog.New(log, slog.LevelError),
		sessions: map[sessionID]*client{},
	}
	s.closing, s.stop = context.WithCancel(context.Background())
	s.close = sync.OnceValue(s.shutDown)
	return s
}

// Serve accepts initiators until l fails or the server is closed, and closes l.
// It returns nil after Close.
func (s *Server) Serve(l net.Listener) error {
	defer hangUp(l)
	if open, err := s.open(); !open {
		return err
	}
	defer s.running.Done()
	defer context.AfterFunc(s.closing, func() { hangUp(l) })()
	for {
		socket, err := l.Accept()
		if err == nil {
			s.admit(socket)
			continue
		}
		if s.closing.Err() != nil {
			return nil
		}
		if !link.IsShortage(err) {
			return fmt.Errorf("accept iSCSI initiators on %s: %w", l.Addr(), err)
		}
		s.failures.Print("cannot accept an iSCSI initiator", slog.Any("cause", err))
		time.Sleep(50 * time.Millisecond)
	}
}

// open counts a listener as running, unless the server is closed.
func (s *Server) open() (open bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pool == nil && s.closing.Err() == nil {
		s.pool, err = newPool(s.limits)
	}
	if open = err == nil && s.closing.Err() == nil; open {
		s.running.Add(1)
	}
	return open, err
}

// Close stops accepting, answers the commands that are running, and closes the
// volumes. An initiator that does not take its replies within 5 seconds loses
// them. If a call to a volume has not returned after 5 more, Close fails, and
// that volume is closed when the call returns.
func (s *Server) Close() error { return s.close() }

func (s *Server) shutDown() error {
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	for _, c := range s.clients() {
		c.stopReading()
	}
	defer time.AfterFunc(s.limits.grace, func() {
		for _, c := range s.clients() {
			hangUp(c.socket)
		}
	}).Stop()
	done := make(chan error, 1)
	go func() {
		s.running.Wait()
		done <- errors.Join(s.closeErr, s.pool.close())
	}()
	select {
	case err := <-done:
		return err
	case <-time.After(2 * s.limits.grace):
		return fmt.Errorf("close the iSCSI server: %d sessions still wait for their volumes", len(s.clients()))
	}
}

func (s *Server) clients() []*client {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.AppendSeq(slices.Clone(s.guests), maps.Values(s.sessions))
}

// hangUp closes a socket or a listener. Whoever is using it gets an error of their own.
func hangUp(c io.Closer) { _ = c.Close() }
