package tiering

import (
	"context"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/bucket"
	"github.com/slabd/slabd/tiering/internal/keys"
	"github.com/slabd/slabd/tiering/internal/object"
	"github.com/slabd/slabd/tiering/internal/store"
)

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
