package tiering

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/slabd/slabd/layout"
)

const (
	maxKeep = 200
	// retryBackupAfter is the longest wait after a scheduled backup has failed.
	retryBackupAfter = 5 * time.Minute
)

// Schedule takes backups at an interval, and deletes the oldest of those that it took.
type Schedule struct {
	BackupSpec
	Every time.Duration `json:"every_ns"`
	Keep  int           `json:"keep"`
	// Next is when the next one is due.
	Next time.Time `json:"next"`
}

// SetSchedule sets the pool's schedule, whose first backup is due after one
// interval. An interval of 0 ends the schedule, and keeps its backups.
func (c *Cloud) SetSchedule(spec BackupSpec, every time.Duration, keep int) error {
	var s Schedule
	if every != 0 {
		if every < time.Second {
			return refuse(layout.ErrInvalid, "the interval must be a second or more, or 0 to end the schedule")
		}
		if keep < 1 || keep > maxKeep {
			return refuse(layout.ErrInvalid, "a schedule must keep from 1 to %d backups", maxKeep)
		}
		if err := c.checkBackup(spec); err != nil {
			return err
		}
		s = Schedule{spec, every, keep, time.Now().Add(every)}
	}
	c.scheduleFailure.set(nil)
	return c.extend(func(n *note) error {
		n.Schedule = s
		return nil
	})
}

// runSchedule takes a backup that is due. Older ones go only after it has succeeded.
func (c *Cloud) runSchedule(ctx context.Context, s Schedule) time.Duration {
	began := time.Now()
	_, err := c.createBackup(ctx, s.BackupSpec, true, nil)
	// Beats that were missed are not made up for.
	next := s.Next.Add(max(0, began.Sub(s.Next)).Truncate(s.Every) + s.Every)
	if err == nil {
		err = c.prune(ctx, s.Keep)
	} else {
		next = time.Now().Add(min(s.Every, retryBackupAfter))
	}
	if ctx.Err() != nil {
		return 0
	}
	unsaved := c.update(func(n *note) error {
		if n.Schedule.Next.Equal(s.Next) {
			n.Schedule.Next = next
		}
		return nil
	})
	if c.scheduleFailure.set(cmp.Or(err, unsaved)); c.scheduleFailure.get() != nil {
		c.log.Error("the scheduled backup failed", "cause", cmp.Or(err, unsaved))
	}
	if unsaved != nil {
		return time.Until(next)
	}
	return 0
}

func (c *Cloud) prune(ctx context.Context, keep int) (failure error) {
	type taken struct {
		backupRecord
		account *account
	}
	var all []taken
	for _, r := range c.note.Load().Accounts {
		for _, b := range r.Backups {
			if b.Scheduled && b.kept() {
				all = append(all, taken{b, r.live})
			}
		}
	}
	// Numbers are in order whatever the clock has done. Strays have none, and are older.
	slices.SortFunc(all, func(a, b taken) int { return cmp.Or(cmp.Compare(b.Number, a.Number), cmp.Compare(b.Taken, a.Taken)) })
	for _, b := range all[min(keep, len(all)):] {
		a := b.account
		if a.fault() != nil {
			continue // The next run has it.
		}
		failure = cmp.Or(failure, a.working(ctx, func() error { return cmp.Or(a.markGoing(ctx, b.ID), a.settle(ctx)) }))
	}
	return failure
}
