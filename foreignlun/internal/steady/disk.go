// Package steady makes one disk out of a source's successive connections.
//
// It connects again by itself, to the same disk only, fits any request to the
// source's limits, and knows which writes a lost connection may have taken with
// it. There is one connection at a time, and none is made while a write on the
// last one could still land.
//
// Lock order: ledger.syncMu or Disk.partialMu; then any other, of which none is held across I/O.
package steady

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/slabd/slabd/foreignlun/internal/source"
)

const (
	// grace is the longest that a request waits for a connection.
	grace = 3 * time.Second
	// connectLimit bounds one attempt to connect.
	connectLimit = 10 * time.Second

	checkInterval = time.Second
	// leastPause parts two attempts, and mostPause does when no request is asking.
	leastPause, mostPause = 100 * time.Millisecond, 2 * time.Second
)

// ErrConnecting is the Status of a disk before its first attempt has ended.
var ErrConnecting = errors.New("it has not answered yet")

// Target says how to reach a source, and how to treat it.
type Target struct {
	// Name is for messages.
	Name     string
	Dial     source.Dialer
	Writable bool
	// Labelled says that the first and the last page tell the disk, and that the rest may be undefined.
	Labelled bool
	Log      *slog.Logger
}

// Disk is a source for as long as it is needed. Its methods may be called concurrently.
type Disk struct {
	target  Target
	witness *witness
	ledger  *ledger
	current atomic.Pointer[link]
	// partialMu is held by a write that has to read first, and shared by the others.
	partialMu sync.RWMutex

	stop   context.CancelFunc
	prod   chan struct{}
	closed chan struct{}
	// closeErr may be read once closed is.
	closeErr error

	mu sync.Mutex
	// last is what the latest connection said.
	last  source.Description
	cause error
	// verdict is closed when the next attempt ends. Requests wait for it until hope.
	verdict chan struct{}
	hope    time.Time
	// askAfter is when a request may have the next attempt made early, or zero for never.
	askAfter time.Time
}

// link is a connection, as something that can be compared and swapped.
type link struct {
	source.Conn
	*source.Description
}

// Open connects to a source that is new, and learns what to know it by. Its error does not name the source.
func Open(ctx context.Context, t Target) (*Disk, error) { return open(ctx, t, &ledger{}) }

// Resume returns at once, and connects in the background to a source that is known.
func Resume(t Target, known Identity) *Disk { return resume(t, known, &ledger{}) }

// Open is the function of that name, for a disk that takes the place of d. Its first Sync answers for d's writes too.
func (d *Disk) Open(ctx context.Context, t Target) (*Disk, error) { return open(ctx, t, d.ledger) }

// Resume gives a disk that goes on where d was closed.
func (d *Disk) Resume() *Disk { return resume(d.target, d.Identity(), d.ledger) }

func open(ctx context.Context, t Target, book *ledger) (*Disk, error) {
	d := &Disk{target: t, ledger: book}
	l, err := d.connect(ctx)
	if err != nil {
		return nil, err
	}
	d.last = *l.Description
	d.current.Store(l)
	d.start(l)
	return d, nil
}

func resume(t Target, known Identity, book *ledger) *Disk {
	d := &Disk{target: t, ledger: book, witness: newWitness(known, t), cause: ErrConnecting, hope: time.Now().Add(grace)}
	d.start(nil)
	return d
}

func (d *Disk) start(l *link) {
	ctx, stop := context.WithCancel(context.Background())
	d.stop, d.prod, d.closed, d.verdict = stop, make(chan struct{}, 1), make(chan struct{}), make(chan struct{})
	go d.keepConnected(ctx, l)
}

// Status is why the disk cannot be used just now, or nil. It never waits.
func (d *Disk) Status() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.noteLoss()
	return d.cause
}

// Description is what the source said when it was last reached, if it has been.
func (d *Disk) Description() source.Description {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.last
}

// Identity is what to know the source by, for as long as nothing is written to it.
func (d *Disk) Identity() Identity { return d.witness.identity() }

// Close ends the requests under way, and lets go of the source. It does not sync.
func (d *Disk) Close() error {
	d.mu.Lock()
	d.cause, d.hope, d.askAfter = source.ErrClosed, time.Time{}, time.Time{}
	d.current.Store(nil)
	d.mu.Unlock()
	d.stop()
	select {
	case <-d.closed:
		return d.named(d.closeErr)
	case <-time.After(grace):
		return d.named(errors.New("it hangs, and is closed when it answers"))
	}
}

func (d *Disk) named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", d.target.Name, err)
}
