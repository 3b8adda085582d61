package store

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

const (
	paceBytes    = 64 << 10
	unpacedBytes = 128
	// Rereads is how often a value that fails its check is fetched, as it may have been damaged on the way.
	Rereads = 3
)

// Steady makes a Store dependable. Its methods may be called concurrently.
type Steady struct {
	tuning atomic.Pointer[Tuning]
	pace   *rate.Limiter

	mu     sync.Mutex
	counts Counts
	health [operations]health
}

// Tuning is what can change about a Steady.
type Tuning struct {
	Store Store
	// UploadBytesPerSecond is 0 for no limit.
	UploadBytesPerSecond int64
	// TrustChecksum takes the store's word for an upload, instead of reading it back.
	TrustChecksum bool
	// Hasty gives up after a few attempts, for somebody who is waiting.
	Hasty bool
}

// Counts are the requests made, retries included.
type Counts struct {
	Gets, Puts, Lists, Deletes, Errors int64
	SentBytes, ReceivedBytes           int64
}

// NewSteady wraps the store in t.
func NewSteady(t Tuning) *Steady {
	s := &Steady{pace: rate.NewLimiter(rate.Inf, paceBytes)}
	s.Tune(t)
	return s
}

// Tune applies to the attempts that follow.
func (s *Steady) Tune(t Tuning) {
	s.tuning.Store(&t)
	limit := rate.Inf
	if t.UploadBytesPerSecond > 0 {
		limit = rate.Limit(t.UploadBytesPerSecond)
	}
	s.pace.SetLimit(limit)
}

// Tuning is as last set.
func (s *Steady) Tuning() Tuning { return *s.tuning.Load() }

// Counts returns the totals so far.
func (s *Steady) Counts() Counts {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.counts
}

func (s *Steady) count(requests, total *int64, n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	*requests++
	if total != nil {
		*total += int64(n)
	}
}

// await keeps to the limit on uploads. A tiny value, such as a probe, does not queue behind slabs.
func (s *Steady) await(ctx context.Context, n int) (err error) {
	for ; n > unpacedBytes && err == nil; n -= paceBytes {
		err = sleep(ctx, s.pace.ReserveN(time.Now(), min(n, paceBytes)).Delay())
	}
	return err
}

// Put succeeds once the store is known to hold exactly the value.
func (s *Steady) Put(ctx context.Context, key string, value []byte) error {
	return s.retry(ctx, putting, func(t *Tuning) error {
		if err := s.await(ctx, len(value)); err != nil {
			return err
		}
		confirmed, err := t.Store.Put(ctx, key, value)
		s.count(&s.counts.Puts, &s.counts.SentBytes, len(value))
		if err != nil || confirmed && t.TrustChecksum {
			return err
		}
		stored, err := t.Store.Get(ctx, key, Span{})
		s.count(&s.counts.Gets, &s.counts.ReceivedBytes, len(stored))
		defer Recycle(stored)
		switch {
		case errors.Is(err, ErrMissing):
			return faultf(passing, "the store does not keep what it is given")
		case Lost(err), err == nil && !bytes.Equal(stored, value):
			return ErrAltered
		}
		return err
	})
}

// Get returns a span of a value.
func (s *Steady) Get(ctx context.Context, key string, span Span) (value []byte, err error) {
	err = s.retry(ctx, getting, func(t *Tuning) (err error) {
		value, err = t.Store.Get(ctx, key, span)
		s.count(&s.counts.Gets, &s.counts.ReceivedBytes, len(value))
		return err
	})
	return value, err
}

// Load hands a whole value to decode, and fetches it again if that fails.
func (s *Steady) Load(ctx context.Context, key string, decode func([]byte) error) error {
	for try := 1; ; try++ {
		value, err := s.Get(ctx, key, Span{})
		if err != nil {
			return err
		}
		if err = decode(value); err == nil || try == Rereads {
			return err
		}
	}
}

// List visits all that lies directly in a folder.
func (s *Steady) List(ctx context.Context, folder string, visit func(Entry)) error {
	for cursor := ""; ; {
		var page Page
		err := s.retry(ctx, listing, func(t *Tuning) (err error) {
			s.count(&s.counts.Lists, nil, 0)
			page, err = t.Store.List(ctx, folder, cursor)
			return err
		})
		if err != nil {
			return err
		}
		for _, e := range page.Entries {
			visit(e)
		}
		if cursor = page.Next; cursor == "" {
			return nil
		}
	}
}

// Delete removes any number of keys. With an error, left are those that may remain.
func (s *Steady) Delete(ctx context.Context, keys ...string) (left []string, failure error) {
	for len(keys) > 0 {
		n := min(len(keys), maxDeleteKeys)
		batch := keys[:n]
		keys = keys[n:]
		err := s.retry(ctx, deleting, func(t *Tuning) (err error) {
			s.count(&s.counts.Deletes, nil, 0)
			batch, err = t.Store.Delete(ctx, batch)
			return err
		})
		if err != nil {
			left, failure = append(left, batch...), err
			// A few stubborn keys must not keep the others, but an outage ends the work.
			if len(batch) == n {
				return append(left, keys...), err
			}
		}
	}
	return left, failure
}
