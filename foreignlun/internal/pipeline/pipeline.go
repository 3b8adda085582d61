// Package pipeline keeps many requests under way on one socket, for either protocol.
//
// Callers send their own requests, and share a system call when they meet. One
// goroutine receives, straight into the callers' buffers. Only it ends a call,
// so that no buffer is touched after its call has returned. It never sends, as
// both ends could then wait for each other.
package pipeline

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/slabd/slabd/foreignlun/internal/source"
)

const (
	depth       = 128
	bufferBytes = 64 << 10
	// busyDepth is the number of calls from which others are likely to be about to be sent.
	busyDepth = 8

	// SilenceLimit is how long a peer that owes an answer may give none.
	SilenceLimit = 15 * time.Second
	// slowLimit takes its place while a Slow request is under way.
	slowLimit = time.Minute
	// callLimit is how long one request may take while others are answered.
	callLimit = 2 * time.Minute
)

// Traits say what a request may do.
type Traits uint8

// The traits, which combine.
const (
	// Changes marks a request that alters the disk.
	Changes Traits = 1 << iota
	// Slow marks one that may keep a sound server busy for long, as a flush does.
	Slow
	// Aside marks one whose answer is no sign that the disk works.
	Aside
)

// Call is a request under way. From Begin until Done, its State is the receiver's.
type Call[S any] struct {
	State S
	Tag   uint32
	// Done gives the outcome, once.
	Done chan error

	active bool
	traits Traits
	began  time.Duration
}

// Pipe is a connection whose calls have a state of type S.
type Pipe[S any] struct {
	// In is for the receiver alone.
	In *bufio.Reader

	socket  net.Conn
	free    chan *Call[S]
	ended   chan struct{}
	settled chan struct{}
	cause   atomic.Pointer[error]

	senders atomic.Int32
	sendMu  sync.Mutex
	out     *bufio.Writer

	mu    sync.Mutex
	calls [depth]Call[S]
	// clock counts the watchdog's ticks, so that a pause of this process is not held against the peer.
	clock, answered time.Duration
}

// New takes over a socket. stream is the same, or TLS on top of it.
func New[S any](socket net.Conn, stream io.ReadWriter) *Pipe[S] {
	p := &Pipe[S]{
		In: bufio.NewReaderSize(stream, bufferBytes), out: bufio.NewWriterSize(stream, bufferBytes), socket: socket,
		free: make(chan *Call[S], depth), ended: make(chan struct{}), settled: make(chan struct{}),
	}
	for i := range p.calls {
		p.calls[i].Tag, p.calls[i].Done = uint32(i), make(chan error, 1)
		p.free <- &p.calls[i]
	}
	return p
}

// Start calls receive for one message after another, until it fails.
func (p *Pipe[S]) Start(receive func() error) {
	go p.watch()
	go func() {
		defer close(p.settled)
		for p.Err() == nil {
			if err := receive(); err != nil {
				p.End(err)
			}
		}
		if p.failCalls() {
			p.drain()
		}
		_ = p.socket.Close() // Nothing rests on it any more.
	}()
}

// Begin waits for room, and enters a call. The caller sends it, waits for Done, and calls Release.
func (p *Pipe[S]) Begin(state S, traits Traits) (*Call[S], error) {
	c := <-p.free
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.Err(); err != nil {
		p.free <- c
		return nil, err
	}
	// A tag keeps its top bit clear, as iSCSI reserves all ones.
	c.State, c.Tag, c.active, c.traits, c.began = state, (c.Tag+depth)&(1<<31-1), true, traits, p.clock
	return c, nil
}

// Release gives back a call that is done.
func (p *Pipe[S]) Release(c *Call[S]) {
	var none S
	c.State = none
	p.free <- c
}

// Send writes one message. If that fails, it ends the pipe, and so every call.
func (p *Pipe[S]) Send(write func(*bufio.Writer) error) error {
	p.senders.Add(1)
	p.sendMu.Lock()
	defer p.sendMu.Unlock()
	err := write(p.out)
	if err == nil && p.senders.Load() == 1 && depth-len(p.free) >= busyDepth {
		// Let the callers that are ready to run add to this write.
		p.sendMu.Unlock()
		runtime.Gosched()
		p.sendMu.Lock()
	}
	if last := p.senders.Add(-1) == 0; last && err == nil {
		err = p.out.Flush()
	}
	if err != nil {
		p.End(err)
		return p.Err()
	}
	return nil
}

// Find gives the receiver the call that a message answers.
func (p *Pipe[S]) Find(tag uint64) (*Call[S], error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if c := &p.calls[tag%depth]; c.active && uint64(c.Tag) == tag {
		if c.traits&Aside == 0 {
			p.answered = p.clock
		}
		return c, nil
	}
	return nil, Violation("an answer to no request")
}

// Finish is how the receiver ends a call.
func (p *Pipe[S]) Finish(c *Call[S], outcome error) {
	p.mu.Lock()
	c.active = false
	p.mu.Unlock()
	c.Done <- outcome
}

// Violation is the error for a peer that has sent what it must not.
func Violation(what string) error {
	return fmt.Errorf("the server broke the protocol: it sent %s", what)
}

// End fails all calls, soon. The first cause counts.
func (p *Pipe[S]) End(cause error) {
	cause = plain(cause)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.cause.CompareAndSwap(nil, &cause) {
		close(p.ended)
		_ = p.socket.SetDeadline(time.Unix(1, 0)) // It fails only on a socket that is closed.
	}
}

// Ended is closed once Err is set.
func (p *Pipe[S]) Ended() <-chan struct{} { return p.ended }

// Err is as in source.Conn.
func (p *Pipe[S]) Err() error {
	if cause := p.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}

// Settled is as in source.Conn.
func (p *Pipe[S]) Settled() <-chan struct{} { return p.settled }

// Hangup sends a farewell if the peer takes it at once, and closes the socket.
func (p *Pipe[S]) Hangup(farewell []byte) {
	if p.Err() == nil {
		impatience := time.AfterFunc(time.Second, func() { p.End(source.ErrClosed) })
		_ = p.Send(func(w *bufio.Writer) error { // It is a courtesy.
			_, err := w.Write(farewell)
			return err
		})
		impatience.Stop()
	}
	p.End(source.ErrClosed)
	_ = p.socket.Close() // The receiver may have been first.
	<-p.settled
}

// failCalls reports whether one of them may yet alter the disk.
func (p *Pipe[S]) failCalls() (changing bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i := range p.calls {
		if c := &p.calls[i]; c.active {
			c.active, changing = false, changing || c.traits&Changes != 0
			c.Done <- p.Err()
		}
	}
	return changing
}

// drain waits until the peer hangs up. A server that only stalled still holds
// our writes, and could lay them over newer ones from another connection.
func (p *Pipe[S]) drain() {
	if half, ok := p.socket.(interface{ CloseWrite() error }); ok && half.CloseWrite() != nil {
		return
	}
	if p.socket.SetReadDeadline(time.Time{}) == nil {
		_, _ = io.CopyN(io.Discard, p.socket, 2*depth*source.MaxTransferBytes) // Any failure is the end that it waits for.
	}
}

func (p *Pipe[S]) watch() {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-p.ended:
			return
		case <-ticker.C:
			if waited := p.tick(); waited > 0 {
				p.End(fmt.Errorf("a request had no answer within %v", waited))
			}
		}
	}
}

// tick returns the limit that has been passed, if any.
func (p *Pipe[S]) tick() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.clock += time.Second
	oldest, limit := p.clock, SilenceLimit
	for i := range p.calls {
		if c := &p.calls[i]; c.active {
			if oldest = min(oldest, c.began); c.traits&Slow != 0 {
				limit = slowLimit
			}
		}
	}
	switch {
	case p.clock-max(oldest, p.answered) > limit:
		return limit
	case p.clock-oldest > callLimit:
		return callLimit
	}
	return 0
}
