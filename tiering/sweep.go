package tiering

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/bucket"
	"github.com/slabd/slabd/tiering/internal/keys"
	"github.com/slabd/slabd/tiering/internal/object"
)

// Collect removes now all that is due in every account: deleted and
// interrupted backups, pins that are not needed, and orphans. Called before and
// after the pool's Reclaim, it leaves nothing that could go.
func (c *Cloud) Collect(ctx context.Context) (failure error) {
	for _, a := range c.accounts() {
		err := a.working(ctx, func() error {
			err := a.collect(ctx, true)
			a.upkeepFailure.set(err)
			return err
		})
		if !errors.Is(err, errRemoved) {
			failure = cmp.Or(failure, err)
		}
	}
	return failure
}

// collect is called with the account's turn. Unless it is thorough, it makes no request until something is due.
func (a *account) collect(ctx context.Context, thorough bool) error {
	if a.record().Abandoning {
		return nil
	}
	// Pins go first, as the pool may have pinned its own backup.
	err := cmp.Or(a.returnLoans(ctx), a.finishClearings(ctx, thorough), a.settle(ctx))
	if !thorough {
		return err
	}
	if unclaimed := a.claim(ctx); unclaimed != nil || a.shared.Load() {
		return cmp.Or(err, unclaimed)
	}
	a.spared.Store(false)
	a.lastSweep = time.Now()
	if err = cmp.Or(err, a.mendPins(ctx), a.sweep(ctx)); err != nil {
		a.spared.Store(true)
	}
	return err
}

// strays lists the pool's backups that it has marked no objects for, as it has
// been rolled back, or has had the account before. They are honoured all the same.
func (a *account) strays(backups map[string]bucket.Files) (ids []string) {
	r := a.record()
	for id, files := range backups {
		if b := r.backup(id); (b == nil || b.Number == 0) && (files.Manifest || len(files.Pins) > 0) {
			ids = append(ids, id)
		}
	}
	return ids
}

// sweep removes orphans: objects in the pool's own folder that neither it nor any backup there knows.
func (a *account) sweep(ctx context.Context) error {
	// The bucket is listed first. The pool knows an object before it is sent, so none in flight is missed.
	orphans, err := a.home.Objects(ctx)
	if err != nil {
		return err
	}
	a.cloud.pool.Objects(func(o layout.Object) {
		l, bad := locatorOf(o)
		err = cmp.Or(err, bad)
		delete(orphans, l.name)
	})
	if err != nil {
		return err
	}
	r := a.record()
	maps.DeleteFunc(orphans, func(_ object.Name, s bucket.Stored) bool { return !r.Removing && !r.waited(s.ModifiedUnix) })

	backups, err := a.home.Backups(ctx)
	if err != nil {
		return err
	}
	for id, files := range backups {
		switch b := a.home.Backup(id); {
		case files.Manifest || len(files.Pins) > 0:
			err = spare(ctx, b, *a.key.Load(), orphans)
		case r.backup(id) == nil:
			err = b.Erase(ctx, files)
		}
		if err != nil {
			return err
		}
	}
	if len(orphans) == 0 {
		return nil
	}
	// A long listing must not outlast what was known about copies.
	if err := a.claim(ctx); err != nil || a.shared.Load() {
		return err
	}
	a.log().Info("removing orphans", "objects", len(orphans))
	return a.home.RemoveObjects(ctx, orphans)
}

// spare takes the objects that a backup needs off a list.
func spare(ctx context.Context, b bucket.Backup, key keys.Key, doomed map[object.Name]bucket.Stored) error {
	if len(doomed) == 0 {
		return nil
	}
	m, err := b.Manifest(ctx, key)
	if err == nil {
		err = eachObject(ctx, b, key, m, func(o layout.Object) error {
			l, err := locatorOf(o)
			delete(doomed, l.name)
			return err
		})
	}
	if err != nil {
		return fmt.Errorf("no orphan is removed while backup %s cannot be read: %w", b.ID, err)
	}
	return nil
}

func eachObject(ctx context.Context, b bucket.Backup, key keys.Key, m bucket.Manifest, visit func(layout.Object) error) error {
	return b.ReadCatalog(ctx, key, m, func(stream io.Reader) error {
		_, err := layout.ReadBackup(stream, visit)
		return err
	})
}
