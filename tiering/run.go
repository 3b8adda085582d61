package tiering

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

const (
	tick = 500 * time.Millisecond
	// probeEvery is how often an account that is out is tried, for up to probeTime.
	probeEvery = time.Second
	probeTime  = 20 * time.Second
	claimEvery = time.Minute
	keyEvery   = time.Hour
	// upkeepEvery is how often backups and pins are looked at. That takes no request unless something is due.
	upkeepEvery = 15 * time.Second
	sweepEvery  = 24 * time.Hour
	// sparedSweepEvery applies when Delete has left something.
	sparedSweepEvery = time.Hour
)

// chore is background work that never overlaps with itself.
type chore struct {
	busy atomic.Bool
	// next belongs to whoever has set busy.
	next time.Time
}

// start runs work if it is due. work returns how long to rest.
func (c *chore) start(group *sync.WaitGroup, work func() time.Duration) {
	if !c.busy.CompareAndSwap(false, true) {
		return
	}
	if time.Now().Before(c.next) {
		c.busy.Store(false)
		return
	}
	group.Go(func() {
		defer c.busy.Store(false)
		rest := work()
		c.next = time.Now().Add(rest)
	})
}

// Run does the background work until ctx ends: it brings accounts back after
// outages, takes scheduled backups, and finishes what was waiting or was
// interrupted. The pool must stay open until it has returned.
func (c *Cloud) Run(ctx context.Context) {
	var group sync.WaitGroup
	defer group.Wait()
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		for _, a := range c.accounts() {
			a.watching.start(&group, func() time.Duration { return a.watch(ctx) })
			if a.claimed.Load() && a.fault() == nil || a.record().Abandoning {
				a.upkeep.start(&group, func() time.Duration { return a.keepUp(ctx) })
			}
		}
		if s := c.note.Load().Schedule; s.Every > 0 && !time.Now().Before(s.Next) {
			c.scheduled.start(&group, func() time.Duration { return c.runSchedule(ctx, s) })
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

// watch notices an outage of an idle account, and the end of any.
func (a *account) watch(parent context.Context) time.Duration {
	ctx, cancel := context.WithTimeout(parent, probeTime)
	defer cancel()
	a.recount()
	a.logFault()
	var err error
	if a.fault() != nil || a.record().KeyUnsent || time.Since(a.lastKey) > keyEvery {
		if err = a.check(ctx); err == nil {
			a.lastKey, a.lastClaim = time.Now(), time.Now()
		}
	}
	// Also after a failed check: a pool that lacks only its key must still show that it is alive.
	if time.Since(a.lastClaim) > claimEvery {
		err = cmp.Or(err, a.renewClaim(ctx))
		a.lastClaim = time.Now()
	}
	if parent.Err() != nil || errors.Is(err, errRemoved) {
		return 0
	}
	if a.logFault(); err != nil && a.fault() == nil {
		a.log().Warn("cannot check the account", "cause", err)
		return claimEvery
	}
	return probeEvery
}

func (a *account) logFault() {
	fault := a.fault()
	if fault != nil && !a.wasOut {
		a.log().Error("the account is out", "cause", fault)
	} else if fault == nil && a.wasOut {
		a.log().Info("the account is back")
	}
	a.wasOut = fault != nil
}

func (a *account) keepUp(ctx context.Context) time.Duration {
	err := a.work.Take(ctx, func() error {
		if a.removed.Load() {
			return nil
		}
		if r := a.record(); r.Removing {
			warnings, err := a.remove(ctx, r.Abandoning, nil)
			for _, warning := range warnings {
				a.log().Warn(warning)
			}
			return err
		}
		since := time.Since(a.lastSweep)
		return a.collect(ctx, since > sweepEvery || a.spared.Load() && since > sparedSweepEvery)
	})
	if ctx.Err() != nil {
		return 0
	}
	if a.upkeepFailure.set(err); err != nil {
		a.log().Warn("cannot tidy the bucket", "cause", err)
		return 10 * upkeepEvery
	}
	return upkeepEvery
}
