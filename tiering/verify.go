package tiering

import (
	"cmp"
	"context"
	"fmt"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/slabd/slabd/layout"
)

// verifiers is how many objects are read at once.
const verifiers = 4

// VerifySpec says what to verify.
type VerifySpec struct {
	// Account is needed only without an ID, which means its newest backup.
	Account, ID string
	// KeyFile, if given, holds the master key of the pool that made the backup.
	KeyFile string
	// Quick checks only that each object is there with its length, and does not read it.
	Quick bool
}

// VerifyBackup reads a backup's manifest, its catalog and its objects. It returns an error unless all is whole.
func (c *Cloud) VerifyBackup(ctx context.Context, spec VerifySpec, progress func(done, total int64)) (Backup, error) {
	a, b, _, err := c.choose(ctx, spec.Account, spec.ID, spec.KeyFile)
	if err != nil {
		return Backup{}, err
	}
	o, err := a.open(ctx, b, spec.KeyFile)
	if err == nil {
		err = o.verify(ctx, spec.Quick, progress)
	}
	if err != nil {
		return Backup{}, about(a.name, backupError(b.ID, err))
	}
	return a.describe(b, o.files, o.manifest, nil), nil
}

func (o *opened) verify(ctx context.Context, quick bool, progress func(done, total int64)) error {
	var mu sync.Mutex
	var doneBytes int64
	var lost int
	var first error
	tally := func(t target, sizeBytes int64, err error) error {
		mu.Lock()
		defer mu.Unlock()
		if doneBytes += sizeBytes; progress != nil {
			progress(doneBytes, o.manifest.ObjectBytes)
		}
		if !damaged(err) {
			return err
		}
		lost, first = lost+1, cmp.Or(first, fmt.Errorf("%s: %w", t.key(), err))
		return nil
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(verifiers)
	err := eachObject(ctx, o.Backup, o.key, o.manifest, func(stored layout.Object) error {
		t, err := o.resolve(stored)
		if err != nil {
			return err
		}
		if quick {
			return tally(t, stored.SizeBytes, o.listed(ctx, t, stored.SizeBytes))
		}
		group.Go(func() error {
			_, err := t.fetch(ctx)
			return tally(t, stored.SizeBytes, err)
		})
		return ctx.Err()
	})
	if err = cmp.Or(group.Wait(), err); err == nil && lost > 0 {
		err = refuse(layout.ErrObjectLost, "%d of its %d objects are lost, such as %w", lost, o.manifest.Objects, first)
	}
	return err
}
