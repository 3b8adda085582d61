// Package bucket is the layout of an account. Each pool has a folder:
//
//	POOL/key                      the pool key, under the master key
//	POOL/writers/TOKEN            who has been writing here
//	POOL/objects/NAME             slabs
//	POOL/backups/ID.catalog-N     a backup's catalog stream, in parts
//	POOL/backups/ID.manifest      makes the backup exist
//	POOL/backups/ID.pin-POOL      a pool relies on the backup
//	POOL/backups/ID.going-POOL    a pool means to delete it
//
// Names of any other form are somebody else's, and are passed over.
package bucket

import (
	"context"
	"errors"
	"regexp"
	"slices"
	"time"

	"github.com/slabd/slabd/tiering/internal/keys"
	"github.com/slabd/slabd/tiering/internal/object"
	"github.com/slabd/slabd/tiering/internal/store"
)

var (
	poolID = regexp.MustCompile(`^[0-9a-f]{32}$`)
	token  = regexp.MustCompile(`^[A-Z2-7]{26,}$`)
	// mark is the content of what says all by its name.
	mark = []byte("slabd\n")
)

// Folder is a pool's part of an account.
type Folder struct {
	Store *store.Steady
	Pool  string
}

// Folders lists the pools of an account.
func Folders(ctx context.Context, s *store.Steady) (folders []Folder, err error) {
	err = s.List(ctx, "", func(e store.Entry) {
		if e.Folder && poolID.MatchString(e.Name) {
			folders = append(folders, Folder{s, e.Name})
		}
	})
	return folders, err
}

func (f Folder) path(name string) string { return f.Pool + "/" + name }

func (f Folder) remove(ctx context.Context, folder string, names ...string) error {
	paths := make([]string, len(names))
	for i, name := range names {
		paths[i] = f.path(folder + name)
	}
	_, err := f.Store.Delete(ctx, paths...)
	return err
}

// Probe proves that the folder can be written, read, listed and deleted from.
func (f Folder) Probe(ctx context.Context) error {
	if err := f.Store.Put(ctx, f.path("probe"), mark); err != nil {
		return err
	}
	part, err := f.Store.Get(ctx, f.path("probe"), store.Span{Offset: 1, Length: 2})
	if err == nil && !slices.Equal(part, mark[1:3]) {
		err = store.ErrAltered
	}
	if err == nil {
		_, err = f.Writers(ctx)
	}
	if removal := f.remove(ctx, "", "probe"); err == nil {
		err = removal
	}
	return err
}

// Key reads the wrapped pool key.
func (f Folder) Key(ctx context.Context) (w keys.Wrapped, err error) {
	err = f.Store.Load(ctx, f.path("key"), func(b []byte) error {
		w = b
		return w.Check()
	})
	return w, err
}

// PutKey replaces the wrapped pool key.
func (f Folder) PutKey(ctx context.Context, w keys.Wrapped) error {
	return f.Store.Put(ctx, f.path("key"), w)
}

// Vacate removes the key, of a folder that has no objects or backups.
func (f Folder) Vacate(ctx context.Context) error { return f.remove(ctx, "", "probe", "key") }

// Writers lists the writers' tokens, with the times at which they were put.
func (f Folder) Writers(ctx context.Context) (map[string]time.Time, error) {
	writers := map[string]time.Time{}
	return writers, f.Store.List(ctx, f.path("writers/"), func(e store.Entry) {
		if token.MatchString(e.Name) {
			writers[e.Name] = e.Modified
		}
	})
}

// PutWriter adds a token, as made by rand.Text.
func (f Folder) PutWriter(ctx context.Context, token string) error {
	return f.Store.Put(ctx, f.path("writers/"+token), mark)
}

// RemoveWriters removes tokens.
func (f Folder) RemoveWriters(ctx context.Context, tokens ...string) error {
	return f.remove(ctx, "writers/", tokens...)
}

// Exists reports whether the folder has a writer or a key. If it has neither,
// the account leads to another place than it did.
func (f Folder) Exists(ctx context.Context) (bool, error) {
	if writers, err := f.Writers(ctx); err != nil || len(writers) > 0 {
		return err == nil, err
	}
	_, err := f.Store.Get(ctx, f.path("key"), store.Span{})
	if errors.Is(err, store.ErrMissing) {
		return false, nil
	}
	return err == nil, err
}

// ObjectKey is the store's key for an object.
func (f Folder) ObjectKey(n object.Name) string { return f.path("objects/" + n.String()) }

// Stored is what a listing says about an object.
type Stored struct{ SizeBytes, ModifiedUnix int64 }

// Objects lists the objects.
func (f Folder) Objects(ctx context.Context) (map[object.Name]Stored, error) {
	objects := map[object.Name]Stored{}
	return objects, f.Store.List(ctx, f.path("objects/"), func(e store.Entry) {
		if n, ok := object.ParseName(e.Name); ok && !e.Folder {
			objects[n] = Stored{e.SizeBytes, e.Modified.Unix()}
		}
	})
}

// RemoveObjects removes the objects of a listing.
func (f Folder) RemoveObjects(ctx context.Context, objects map[object.Name]Stored) error {
	names := make([]string, 0, len(objects))
	for n := range objects {
		names = append(names, n.String())
	}
	return f.remove(ctx, "objects/", names...)
}
