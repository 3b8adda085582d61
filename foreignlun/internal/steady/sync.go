package steady

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
)

// errLostWrites is the kind of error for writes that were answered on a connection which ended before a flush.
var errLostWrites = errors.New("writes that it had answered and not yet flushed may be lost")

// ledger knows where the writes went that no Sync has answered for.
type ledger struct {
	syncMu sync.Mutex
	// failure is that of the latest Sync to fail.
	failure atomic.Pointer[error]

	mu    sync.Mutex
	dirty *link
	// lost says that some went to another connection than dirty.
	lost bool
}

func (b *ledger) enter(l *link) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.dirty, b.lost = l, b.lost || b.dirty != nil && b.dirty != l
}

func (b *ledger) take() (dirty *link, lost bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	dirty, lost, b.dirty, b.lost = b.dirty, b.lost, nil, false
	return dirty, lost
}

// Sync makes durable every change that has returned since the last Sync. If one
// may have been lost it fails, once: all of them have then to be made again.
func (d *Disk) Sync() error {
	if !d.target.Writable {
		return nil
	}
	b := d.ledger
	before := b.failure.Load()
	b.syncMu.Lock()
	defer b.syncMu.Unlock()
	// The Sync that this one waited for has answered for its caller's writes too.
	if failure := b.failure.Load(); failure != before {
		return *failure
	}
	err := d.named(d.flush(b.take()))
	if err != nil {
		b.failure.Store(&err)
	}
	return err
}

func (d *Disk) flush(dirty *link, lost bool) (err error) {
	switch {
	case lost:
		return errLostWrites
	case dirty == nil:
		if dirty, err = d.connection(); err != nil {
			return err
		}
		return d.witness.flushAndLearn(dirty)
	}
	// Only the connection that took the writes can vouch for them.
	if err = dirty.Err(); err == nil {
		err = d.witness.flushAndLearn(dirty)
	}
	if err != nil && dirty.Err() != nil {
		return fmt.Errorf("%w: %w", dirty.Err(), errLostWrites)
	}
	return err
}

// Present fails if the source is away, or the next Sync is bound to fail. It sends nothing.
func (d *Disk) Present() error {
	l, err := d.connection()
	b := d.ledger
	b.mu.Lock()
	defer b.mu.Unlock()
	if err == nil && (b.lost || b.dirty != nil && b.dirty != l && b.dirty.Err() != nil) {
		return errLostWrites
	}
	return err
}
