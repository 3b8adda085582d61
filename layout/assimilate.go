package layout

import (
	"cmp"
	"context"
	"errors"
	"syscall"
	"time"
)

const (
	// migrateBytes is how much one turn of a migration reads.
	migrateBytes = 8 << 20
	// migrateLeavePercent is the share of the capacity that a migration leaves to hosts.
	migrateLeavePercent = 3
)

var errNoRoomToMigrate = refuse(syscall.ENOSPC, "the pool has no room for the rest of the source: add a device or delete something, and the migration goes on")

// Migrate copies into the pool all that a volume, and whatever else lies over its
// source, has there, at no more than a rate unless that is 0. It then closes the
// LUN, which is written no more from the start. If ctx ends first, or the server
// stops, the background goes on with it.
func (p *Pool) Migrate(ctx context.Context, name string, bytesPerSecond int64, progress func(done, total int64)) error {
	if bytesPerSecond != 0 && bytesPerSecond < minRebuildRate {
		return refuse(ErrInvalid, "the rate is 1M a second or more, or 0 for no limit, not %d bytes", bytesPerSecond)
	}
	_, s, err := p.sourceOf(name)
	if err == nil {
		err = p.setMigrating(ctx, s, true, bytesPerSecond)
	}
	if err != nil {
		return err
	}
	return p.finishMigration(ctx, s, progress)
}

// StopMigration ends the migration of a volume's source. What has been copied stays in the pool, or is destaged.
func (p *Pool) StopMigration(ctx context.Context, name string) error {
	_, s, err := p.sourceOf(name)
	if err != nil {
		return err
	}
	return p.setMigrating(ctx, s, false, 0)
}

func (p *Pool) setMigrating(ctx context.Context, s *foreignSource, on bool, bytesPerSecond int64) error {
	return s.turn.Take(ctx, func() error {
		return p.administerLocked(func() error {
			if p.sources[s.ID] != s {
				return nil
			}
			if s.Migrating != on {
				s.migrateAt, s.problem = 0, nil
			}
			s.Migrating, s.MigrateRate = on, bytesPerSecond
			return p.saveSource(s)
		})
	})
}

func (p *Pool) finishMigration(ctx context.Context, s *foreignSource, progress func(done, total int64)) error {
	defer poll(progress, func() (_, _ int64) { return locked(p, s.migratedBytes), s.SizeBytes })()
	for {
		if err := p.migrateSource(ctx, s, func() bool { return true }); err != nil {
			return err
		}
		p.mu.Lock()
		gone, stopped := p.sources[s.ID] != s, !s.Migrating
		p.mu.Unlock()
		if gone {
			return nil
		} else if stopped {
			return errors.New("the migration has been stopped")
		}
		time.Sleep(tick) // A backup has paused it.
	}
}

func (s *foreignSource) migratedBytes() int64 { return min(s.migrateAt*blockBytes, s.SizeBytes) }

// migrateSource goes on with a migration for as long as more says.
func (p *Pool) migrateSource(ctx context.Context, s *foreignSource, more func() bool) (err error) {
	for going := true; going && err == nil; going = going && more() {
		err = s.turn.Take(ctx, func() (err error) {
			going, err = p.migrateSome(ctx, s)
			return err
		})
	}
	if errors.Is(err, syscall.ENOSPC) {
		err = errNoRoomToMigrate
	}
	return p.noteOutcome(s, err)
}

// migrateSome takes one turn, with its pause, and reports whether to take another.
func (p *Pool) migrateSome(ctx context.Context, s *foreignSource) (going bool, err error) {
	p.mu.Lock()
	at, rate := s.migrateAt, s.MigrateRate
	going = p.sources[s.ID] == s && s.Migrating && s.paused == 0
	p.mu.Unlock()
	if !going {
		return false, nil
	}
	if at >= s.blocks() {
		return false, p.cutLoose(s)
	}
	l, err := p.newLocalizer(ctx, s, func() []*volume { return p.dependents(s) })
	l.leavePercent = migrateLeavePercent
	start := time.Now()
	for steps := 0; at < s.blocks() && l.readBytes < min(migrateBytes, cmp.Or(rate/4, migrateBytes)) && steps < 1024 && err == nil; steps++ {
		at, err = l.step(at, s.blocks(), nil)
	}
	p.mu.Lock()
	s.migrateAt = at
	p.mu.Unlock()
	if rate > 0 && err == nil {
		select {
		case <-time.After(time.Duration(l.readBytes)*time.Second/time.Duration(rate) - time.Since(start)):
		case <-ctx.Done():
		}
	}
	return true, err
}

// cutLoose ends a migration that has left no foreign pointer. The caller has the source's turn.
func (p *Pool) cutLoose(s *foreignSource) (err error) {
	for left := true; left && err == nil; {
		err = p.administerLocked(func() error {
			list := p.dependents(s)
			left = len(list) > 0
			for _, v := range list[:min(len(list), maxAtOnce)] {
				record := v.record
				record.Source = 0
				if _, err := p.saveVolume(v.id, record); err != nil {
					return err
				}
			}
			return nil
		})
	}
	if err != nil {
		return err
	}
	return p.dropSource(s)
}
