package tiering

import (
	"cmp"
	"context"
	"fmt"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/bucket"
	"github.com/slabd/slabd/tiering/internal/keys"
	"github.com/slabd/slabd/tiering/internal/object"
	"github.com/slabd/slabd/tiering/internal/store"
)

// verifiers is how many objects are read at once.
const verifiers = 4

// opened is a backup whose manifest has been read.
type opened struct {
	bucket.Backup
	key      keys.Key
	manifest bucket.Manifest
	files    bucket.Files
	// listings has the objects of the folders that have been listed.
	listings map[string]map[object.Name]bucket.Stored
}

func (a *account) open(ctx context.Context, b bucket.Backup, keyFile string) (*opened, error) {
	o := &opened{Backup: b, listings: map[string]map[object.Name]bucket.Stored{}}
	err := o.refresh(ctx)
	if err == nil {
		o.key, err = a.keyOf(ctx, b.Folder, keyFile)
	}
	if err == nil {
		o.manifest, err = b.Manifest(ctx, o.key)
	}
	return o, err
}

// refresh makes sure that the backup exists, and is not going.
func (o *opened) refresh(ctx context.Context) (err error) {
	switch o.files, err = o.Files(ctx); {
	case err != nil:
		return err
	case len(o.files.Going) > 0:
		return errGoing
	case !o.files.Manifest:
		return errIncomplete
	}
	return nil
}

func (o *opened) resolve(stored layout.Object) (target, error) {
	return resolve(stored, o.Folder, o.key, o.manifest.Loans)
}

// listed checks an object's presence and length, at one request for a thousand.
func (o *opened) listed(ctx context.Context, t target, sizeBytes int64) error {
	if o.listings[t.folder.Pool] == nil {
		objects, err := t.folder.Objects(ctx)
		if err != nil {
			return err
		}
		o.listings[t.folder.Pool] = objects
	}
	if stored, ok := o.listings[t.folder.Pool][t.name]; !ok {
		return store.ErrMissing
	} else if stored.SizeBytes != sizeBytes {
		return store.ErrMisfit
	}
	return nil
}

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
