package tiering

import (
	"context"
	"io"

	"github.com/slabd/slabd/layout"
)

// RestoreSpec says what to restore.
type RestoreSpec struct {
	// Without an ID, the account's newest backup is taken, whichever pool made it.
	Account, ID string
	// KeyFile, if given, holds the master key of the pool that made the backup. It is needed only now.
	KeyFile string
	// Volumes maps names in the backup to those that they get. If it is empty, all keep theirs.
	Volumes map[string]string
	// Partial does not check that the objects are there. Reads of a missing one fail.
	Partial bool
}

// Restored is the result of Restore.
type Restored struct {
	Backup Backup
	// Volumes has the new volumes' names.
	Volumes  []string
	Warnings []string
}

// Restore adds a backup's volumes to the pool, all or none. Their data stays in
// the bucket, pinned, until it is recalled, overwritten or deleted.
func (c *Cloud) Restore(ctx context.Context, spec RestoreSpec, progress func(done, total int64)) (result Restored, err error) {
	a, b, warnings, err := c.choose(ctx, spec.Account, spec.ID, spec.KeyFile)
	if err != nil {
		return result, err
	}
	err = a.working(ctx, func() error {
		o, err := a.open(ctx, b, spec.KeyFile)
		if err == nil {
			result.Volumes, err = a.restore(ctx, o, spec, progress)
			a.recount()
			a.tidy(ctx, a.returnLoans)
		}
		if err != nil {
			return backupError(b.ID, err)
		}
		result.Backup, result.Warnings = a.describe(b, o.files, o.manifest, nil), warnings
		return nil
	})
	return result, err
}

func (a *account) restore(ctx context.Context, o *opened, spec RestoreSpec, progress func(done, total int64)) (names []string, err error) {
	numbers, err := a.borrow(ctx, o)
	if err != nil {
		return nil, err
	}
	// Only now that the pins are there does it count that the backup is not going.
	if err := o.refresh(ctx); err != nil {
		return nil, err
	}
	var refused error
	adopt := func(stored layout.Object) (layout.Object, error) {
		t, err := o.resolve(stored)
		if err == nil && !spec.Partial {
			if err = o.listed(ctx, t, stored.SizeBytes); damaged(err) {
				err = refuse(layout.ErrObjectLost, "object %s: %w: use another backup, or --partial to restore all that is left", t.key(), err)
			}
		}
		l, _ := locatorOf(stored) // resolve has checked it.
		l.loan = numbers[l.loan]
		stored.Account, stored.Locator, refused = a.number, l.encode(), err
		return stored, err
	}
	err = o.ReadCatalog(ctx, o.key, o.manifest, func(stream io.Reader) (err error) {
		names, err = a.cloud.pool.Restore(ctx, layout.RestoreSpec{Volumes: spec.Volumes, Borrow: adopt}, stream, progress)
		return err
	})
	if refused != nil {
		return nil, refused
	}
	return names, err
}
