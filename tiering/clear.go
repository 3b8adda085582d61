package tiering

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/bucket"
)

// clearingGrace is the time that a running pool has to put its token back, over
// several tries. The retention time, in which that must show in a listing, comes on top.
const clearingGrace = 10 * claimEvery

// clearing is a dead pool whose folder is being emptied.
type clearing struct {
	// Loan has the pool and its key.
	bucket.Loan
	// Since is the Unix time at which its backups had been marked, and 0 until then.
	Since int64 `json:"since"`
	// Pinned says that all is gone but what is pinned.
	Pinned bool `json:"pinned,omitempty"`
}

// graceEnd is the Unix time from which the retention time counts.
func (c clearing) graceEnd() int64 { return c.Since + int64(clearingGrace/time.Second) }

func (r *record) mayClear(c clearing) bool {
	return time.Now().Unix() > c.graceEnd() && r.waited(c.graceEnd())
}

func (r *record) clearing(pool string) int {
	return slices.IndexFunc(r.Clearings, func(c clearing) bool { return c.Pool == pool })
}

// ClearPool deletes the backups, objects and pins of another pool, which is
// gone for good, after ten minutes and the retention time. It spares what is
// pinned, for as long as it is, and gives up if the pool shows in that time that
// it is alive. It needs that pool's key, from keyFile if that is given.
func (c *Cloud) ClearPool(ctx context.Context, account, pool, keyFile string) (d Deletion, err error) {
	a, err := c.find(account)
	if err != nil {
		return d, err
	}
	if pool == c.id {
		return d, refuse(layout.ErrInvalid, "%s is this pool: delete its backups, and remove the account", pool)
	}
	err = a.working(ctx, func() error {
		f := a.folder(pool)
		if err := a.callOffUnmarked(ctx); err != nil {
			return err
		}
		if a.record().clearing(pool) < 0 {
			if err := a.beginClearing(ctx, f, keyFile); err != nil {
				return err
			}
		}
		r := a.record()
		begun := r.Clearings[r.clearing(pool)]
		if d.After = time.Unix(begun.graceEnd(), 0).Add(r.Retention); !r.mayClear(begun) {
			return nil
		}
		d.PinnedBy, err = a.clear(ctx, begun)
		d.Done = err == nil && len(d.PinnedBy) == 0
		return err
	})
	return d, err
}

func (a *account) beginClearing(ctx context.Context, f bucket.Folder, keyFile string) error {
	folders, err := bucket.Folders(ctx, f.Store)
	if err != nil {
		return err
	} else if !slices.Contains(folders, f) {
		return refuse(layout.ErrNotFound, "it has no pool %q: `slabd cloud pools %s` shows them", f.Pool, a.name)
	}
	key, err := a.keyOf(ctx, f, keyFile)
	if err != nil {
		return err
	}
	// The record comes first, so that a crash leaves no mark that nobody removes.
	err = a.cloud.extend(func(n *note) error {
		r := n.account(a.number)
		r.Clearings = append(r.Clearings, clearing{Loan: bucket.NewLoan(f.Backup(""), key, *a.key.Load())})
		return nil
	})
	if err != nil {
		return err
	}
	if err := a.markCleared(ctx, f); err != nil {
		a.tidy(ctx, a.callOffUnmarked)
		return err
	}
	return a.update(func(r *record) { r.Clearings[r.clearing(f.Pool)].Since = time.Now().Unix() })
}

func (a *account) markCleared(ctx context.Context, f bucket.Folder) error {
	backups, err := f.Backups(ctx)
	if err != nil {
		return err
	}
	for id := range backups {
		if err := f.Backup(id).MarkGoing(ctx, a.home.Pool); err != nil {
			return err
		}
	}
	// A pool that is running puts its token back within a minute, and one that starts at once.
	writers, err := f.Writers(ctx)
	if err != nil {
		return err
	}
	return f.RemoveWriters(ctx, slices.Collect(maps.Keys(writers))...)
}

func (a *account) finishClearings(ctx context.Context, thorough bool) (failure error) {
	if err := a.callOffUnmarked(ctx); err != nil {
		return err
	}
	r := a.record()
	for _, c := range r.Clearings {
		if r.mayClear(c) && (thorough || !c.Pinned) {
			_, err := a.clear(ctx, c)
			failure = cmp.Or(failure, err)
		}
	}
	return failure
}

func (a *account) endClearing(pool string) error {
	return a.update(func(r *record) {
		r.Clearings = slices.DeleteFunc(r.Clearings, func(c clearing) bool { return c.Pool == pool })
	})
}

// clear does the deleting, and returns the pools whose pins are in the way of the rest.
func (a *account) clear(ctx context.Context, c clearing) (pinnedBy []string, err error) {
	f := a.folder(c.Pool)
	key, err1 := c.Key(*a.key.Load())
	doomed, err2 := f.Objects(ctx)
	backups, err3 := f.Backups(ctx)
	writers, err4 := f.Writers(ctx)
	if err := cmp.Or(err1, err2, err3, err4); err != nil {
		return nil, err
	}
	alive := len(writers) > 0
	for _, files := range backups {
		alive = alive || files.Manifest && len(files.Going) == 0
	}
	if alive {
		return nil, cmp.Or(a.callOff(ctx, c.Pool), fmt.Errorf("pool %s is still in use, so it is not cleared away", c.Pool))
	}
	for id, files := range backups {
		if pins := slices.DeleteFunc(files.Pins, func(pool string) bool { return pool == c.Pool }); len(pins) > 0 {
			pinnedBy, err = append(pinnedBy, pins...), spare(ctx, f.Backup(id), key, doomed)
		} else {
			err = f.Backup(id).Erase(ctx, files)
		}
		if err != nil {
			return nil, err
		}
	}
	if err := f.RemoveObjects(ctx, doomed); err != nil {
		return nil, err
	}
	// Whoever has restored from it has their own pins on what it borrowed.
	err = a.eachBackup(ctx, func(b bucket.Backup, files bucket.Files) error {
		if slices.Contains(files.Pins, c.Pool) {
			return b.Unpin(ctx, c.Pool)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if slices.Sort(pinnedBy); len(pinnedBy) > 0 {
		return slices.Compact(pinnedBy), a.update(func(r *record) { r.Clearings[r.clearing(c.Pool)].Pinned = true })
	}
	if err := f.Vacate(ctx); err != nil {
		return nil, err
	}
	return nil, a.endClearing(c.Pool)
}

// callOff ends a clearing, and makes what is left of the pool's backups restorable again.
func (a *account) callOff(ctx context.Context, pool string) error {
	f := a.folder(pool)
	backups, err := f.Backups(ctx)
	if err != nil {
		return err
	}
	for id := range backups {
		if err := f.Backup(id).UnmarkGoing(ctx, a.home.Pool); err != nil {
			return err
		}
	}
	return a.endClearing(pool)
}

// callOffUnmarked undoes the clearings that were interrupted as they began.
func (a *account) callOffUnmarked(ctx context.Context) (failure error) {
	for _, c := range a.record().Clearings {
		if c.Since == 0 {
			failure = cmp.Or(failure, a.callOff(ctx, c.Pool))
		}
	}
	return failure
}
