package steady

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/slabd/slabd/foreignlun/internal/source"
)

func (d *Disk) keepConnected(ctx context.Context, l *link) {
	defer close(d.closed)
	for pause := leastPause; ctx.Err() == nil || l != nil; {
		began, err := time.Now(), error(nil)
		if l != nil {
			d.closeErr = d.watch(ctx, l)
			l, pause = nil, leastPause
			sleep(ctx, leastPause-time.Since(began), nil)
			continue
		}
		l, err = d.connect(ctx)
		if d.announce(l, err, time.Since(began)); err != nil {
			sleep(ctx, pause, d.prod)
			pause = min(2*pause, mostPause)
		}
	}
}

func sleep(ctx context.Context, pause time.Duration, prod <-chan struct{}) {
	select {
	case <-ctx.Done():
	case <-prod:
	case <-time.After(pause):
	}
}

func (d *Disk) connect(ctx context.Context) (*link, error) {
	ctx, cancel := context.WithTimeout(ctx, connectLimit)
	defer cancel()
	conn, err := d.target.Dial(ctx)
	if err != nil {
		return nil, err
	}
	l := &link{conn, conn.Describe()}
	if d.witness == nil {
		d.witness = newWitness(identityOf(l.Description, d.target.Writable), d.target)
	}
	if err := d.witness.recognize(l); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

// watch returns when a connection is over, and closed.
func (d *Disk) watch(ctx context.Context, l *link) error {
	// Closing also ends a Check that waits for a silent peer.
	closeOnce := sync.OnceValue(l.Close)
	defer context.AfterFunc(ctx, func() { _ = closeOnce() })() // The other call gets the error.
	ticker := time.NewTicker(checkInterval)
	defer ticker.Stop()
	for {
		select {
		case <-l.Settled():
			d.mu.Lock()
			d.noteLoss()
			d.mu.Unlock()
			return closeOnce()
		case <-ticker.C:
			if l.Err() == nil {
				l.Check()
				continue
			}
			d.mu.Lock()
			if d.noteLoss(); time.Now().After(d.hope) && !errors.Is(d.cause, source.ErrClosed) {
				d.cause = fmt.Errorf("%w, and it may yet carry out a write that it was sent: it is used again once it has hung up, or has been restarted", l.Err())
			}
			d.mu.Unlock()
		}
	}
}

// noteLoss drops a connection that has ended. d.mu is held.
func (d *Disk) noteLoss() {
	l := d.current.Load()
	if l == nil || l.Err() == nil {
		return
	}
	if d.current.Store(nil); !errors.Is(d.cause, source.ErrClosed) {
		d.cause, d.hope, d.askAfter = l.Err(), time.Now().Add(grace), time.Time{}
		d.target.Log.Warn("lost a source", "source", d.target.Name, "cause", d.cause)
	}
}

// announce tells the requests that wait how an attempt has ended.
func (d *Disk) announce(l *link, err error, took time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case errors.Is(d.cause, source.ErrClosed):
		return
	case err == nil:
		d.target.Log.Info("connected to a source", "source", d.target.Name)
		d.last = *l.Description
		d.current.Store(l)
	case errors.Is(d.cause, ErrConnecting) || errors.Is(err, ErrChanged) && !errors.Is(d.cause, ErrChanged):
		d.target.Log.Warn("cannot use a source", "source", d.target.Name, "cause", err)
	}
	// No request waits for a source that is slow to fail.
	if d.cause, d.hope, d.askAfter = err, (time.Time{}), (time.Time{}); took < grace/10 {
		d.askAfter = time.Now().Add(leastPause)
	}
	select {
	case <-d.prod:
	default:
	}
	close(d.verdict)
	d.verdict = make(chan struct{})
}

// connection waits for one attempt at most, and for grace at most.
func (d *Disk) connection() (*link, error) {
	if l := d.current.Load(); l != nil && l.Err() == nil {
		return l, nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.noteLoss()
	if now := time.Now(); d.cause != nil && !d.askAfter.IsZero() && now.After(d.askAfter) {
		d.hope, d.askAfter = now.Add(grace), time.Time{}
		d.prod <- struct{}{} // announce has emptied it.
	}
	if verdict, wait := d.verdict, time.Until(d.hope); d.cause != nil && wait > 0 {
		d.mu.Unlock()
		select {
		case <-verdict:
		case <-d.closed:
		case <-time.After(wait):
		}
		d.mu.Lock()
	}
	if d.cause != nil {
		return nil, d.cause
	}
	return d.current.Load(), nil
}
