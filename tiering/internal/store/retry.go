package store

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"time"
)

const (
	firstBackoff = 20 * time.Millisecond
	maxBackoff   = 4 * time.Second
	// patience is how long a failing request is tried, and throttledPatience
	// how long while the store asks for fewer requests.
	patience          = 15 * time.Second
	throttledPatience = 5 * time.Minute
	hastyAttempts     = 3
	// outageAfter is how long every request of a kind must fail to count as an outage.
	outageAfter = time.Second
)

// operation is a kind of request. Each has its own health, as a full store can still be read.
type operation int

const (
	putting operation = iota
	getting
	listing
	deleting
	operations
)

type health struct {
	failingSince time.Time
	outage       error
}

// Outage says why requests fail. Each kind of request ends its own outage by succeeding.
func (s *Steady) Outage() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, h := range s.health {
		if h.outage != nil {
			return h.outage
		}
	}
	return nil
}

// ReadOutage is Outage, for reads and listings alone.
func (s *Steady) ReadOutage() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return cmp.Or(s.health[getting].outage, s.health[listing].outage)
}

// retry backs off with jitter, until an attempt succeeds or it is no use going on.
func (s *Steady) retry(ctx context.Context, op operation, attempt func(*Tuning) error) error {
	var began, beganOutright time.Time
	for n, backoff := 1, firstBackoff; ; n, backoff = n+1, min(2*backoff, maxBackoff) {
		t := s.tuning.Load()
		err := attempt(t)
		if err == nil || Lost(err) {
			s.record(op, nil, false)
			return err
		}
		if errors.Is(ctx.Err(), context.Canceled) {
			return ctx.Err()
		}
		if n == 1 {
			began = time.Now()
		}
		if n == 1 || outlookOf(err) == throttled {
			beganOutright = time.Now()
		}
		last := outlookOf(err) == lasting || ctx.Err() != nil ||
			n >= hastyAttempts && (t.Hasty || errors.Is(err, ErrAltered)) ||
			time.Since(beganOutright) > patience || time.Since(began) > throttledPatience
		s.record(op, err, last)
		if last {
			return err
		}
		if stop := sleep(ctx, backoff/2+rand.N(backoff/2)); errors.Is(stop, context.Canceled) {
			return stop
		} else if stop != nil {
			s.blame(op, err)
			return err
		}
	}
}

func (s *Steady) record(op operation, err error, last bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	h := &s.health[op]
	if err == nil {
		*h = health{}
		return
	}
	s.counts.Errors++
	if h.failingSince.IsZero() {
		h.failingSince = time.Now()
	}
	if last || outlookOf(err) != throttled && time.Since(h.failingSince) >= outageAfter {
		h.outage = err
	}
}

func (s *Steady) blame(op operation, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.health[op].outage = err
}

func sleep(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return nil
	}
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
