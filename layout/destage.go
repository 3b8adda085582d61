package layout

import (
	"cmp"
	"context"
	"errors"
	"syscall"
	"time"
)

// destagePatience is how long a write waits for hosts to pause, or for others to join it.
const destagePatience = 30 * time.Second

var (
	errPaused       = errors.New("a backup is reading the source")
	errNoRoomToKeep = refuse(syscall.ENOSPC, "destaging waits, as the pool has no room for the old blocks that snapshots or clones need: delete one, or add a device")
)

// Destage writes to an in-place volume's LUN all that hosts have written before the call.
func (p *Pool) Destage(ctx context.Context, name string, progress func(done, total int64)) error {
	v, s, err := p.inPlaceSourceOf(name)
	if err != nil {
		return err
	}
	staged := func() int64 { return locked(p, func() int64 { return v.tree.Root.Mapped() * blockBytes }) }
	total := staged()
	defer poll(progress, func() (_, _ int64) { return max(total-staged(), 0), total })()
	if err := p.destageAll(ctx, s); err != nil {
		return err
	}
	// A migration that has begun meanwhile has cut the pass short.
	return p.checkDestages(v, s)
}

// inPlaceSourceOf is sourceOf for a volume that must be one that destages.
func (p *Pool) inPlaceSourceOf(name string) (*volume, *foreignSource, error) {
	v, s, err := p.sourceOf(name)
	if err == nil {
		err = p.checkDestages(v, s)
	}
	return v, s, err
}

func (p *Pool) checkDestages(v *volume, s *foreignSource) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.destagesTo(s) == v:
		return nil
	case s.Migrating:
		return refuse(ErrInvalid, "%s is being migrated into the pool, and its source is written no more", v.title())
	}
	return refuse(ErrInvalid, "%s was not imported in place, so its source is never written: `slabd foreign migrate` makes it independent of that", v.title())
}

func (p *Pool) destageAll(ctx context.Context, s *foreignSource) error {
	return cmp.Or(unpaused(ctx, func() error { return p.destage(ctx, s, nil) }), p.flush())
}

// unpaused runs work again for as long as a backup is in its way.
func unpaused(ctx context.Context, work func() error) error {
	for {
		if err := work(); !errors.Is(err, errPaused) {
			return err
		}
		select {
		case <-time.After(tick):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// destageDue is called under the lock.
func (p *Pool) destageDue(s *foreignSource) bool {
	v, now := p.destagesTo(s), time.Now()
	if v == nil || v.changes == s.cleanChanges && s.destageAt == 0 && s.problem == nil {
		s.dirtySince = time.Time{}
		return false
	}
	if v.changes != s.seenChanges {
		s.seenChanges, s.quietSince = v.changes, now
	}
	if s.dirtySince.IsZero() {
		s.dirtySince = now
	}
	return s.destageAt > 0 || now.Sub(s.quietSince) >= restTime || now.Sub(s.dirtySince) >= destagePatience ||
		v.tree.Root.Mapped()*blockBytes > p.budget().spare/2
}

// destage makes a pass over a source's volume. With more, it goes on where the
// last one stopped, and stops when that says so; without, it makes a whole pass of its own.
func (p *Pool) destage(ctx context.Context, s *foreignSource, more func() bool) (err error) {
	info := locked(p, func() SourceInfo { return p.sourceInfo(s) })
	activity := p.background.begin("destage", info.Volume, info.StagedBytes)
	defer activity.end()
	var at int64
	var short bool
	for first := true; err == nil && (first || at > 0 && (more == nil || more())); first = false {
		err = s.turn.Take(ctx, func() error {
			b, err := p.beginBatch(ctx, s, &at, more != nil)
			if b == nil {
				return err
			}
			err = b.run()
			if short = short || b.short; err != nil {
				return err
			}
			p.mu.Lock()
			defer p.mu.Unlock()
			if more != nil {
				s.destageAt = at
			}
			for _, d := range b.stretches {
				s.destagedBytes += int64(len(d.data))
				activity.advance(int64(len(d.data)))
			}
			activity.expect(b.volume.tree.Root.Mapped() * blockBytes)
			return nil
		})
	}
	if err == nil && short {
		err = errNoRoomToKeep
	}
	return p.noteOutcome(s, err)
}

// destageForWrite makes room in a full pool, and reports whether it did.
func (p *Pool) destageForWrite() bool {
	used := func() int64 { return locked(p, p.usedBytes) }
	for _, s := range locked(p, p.sourcesInOrder) {
		mapped := func() int64 {
			return locked(p, func() int64 {
				if v := p.destagesTo(s); v != nil && s.paused == 0 && !time.Now().Before(s.retryAt) {
					return v.tree.Root.Mapped()
				}
				return 0
			})
		}
		// The pass that is under way may be near its end, so a second may be needed.
		for pass, before := 0, used(); pass < 2 && mapped() > 0; pass++ {
			// A failure shows in the source's status.
			_ = p.destage(context.Background(), s, func() bool { return used() >= before })
			if used() < before {
				return true
			}
		}
	}
	return false
}
