package tiering

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/slabd/slabd/tiering/internal/bucket"
	"github.com/slabd/slabd/tiering/internal/keys"
)

var (
	errLocked     = errors.New("its key file has not been read")
	errAnotherKey = errors.New("it has another key for this pool than the pool does: check its URL and endpoint")
)

func (a *account) poolKey() (keys.Key, error) {
	if key := a.key.Load(); key != nil {
		return *key, nil
	}
	return keys.Key{}, cmp.Or(a.keyFault.get(), errLocked)
}

// unlock reads the key file. The pool key then stays in memory, whatever becomes of the file.
func (a *account) unlock() error {
	r := a.record()
	key, err := openKey(r.KeyFile, a.home.Pool, r.Key)
	if err != nil {
		return fmt.Errorf("%w: put the key back, or say where it is with `slabd cloud set %s --key-file`", err, a.name)
	}
	a.key.Store(&key)
	return nil
}

// checkKey makes the key file, the note and the bucket agree, as far as it can.
func (a *account) checkKey(ctx context.Context) error {
	fileFault := a.unlock()
	if a.key.Load() != nil {
		a.keyFault.set(nil)
	} else {
		a.keyFault.set(fileFault)
	}
	r, stored, err := a.sendKey(ctx)
	if err != nil {
		return cmp.Or(a.keyFault.get(), err)
	}
	if !bytes.Equal(stored, r.Key) {
		// The pool is older than a rotation.
		if _, err := openKey(r.KeyFile, a.home.Pool, stored); err != nil {
			fileFault = cmp.Or(fileFault, fmt.Errorf("its key was rotated after this copy of the pool was made, and its backups need the newer one: give that to `slabd cloud set %s --key-file`", a.name))
			stored = r.Key
		}
	}
	if r.KeyUnsent || !bytes.Equal(stored, r.Key) {
		err := a.update(func(now *record) {
			if bytes.Equal(now.Key, r.Key) {
				now.Key, now.KeyUnsent = stored, false
			}
		})
		if err != nil {
			return err
		}
		if fileFault != nil && !bytes.Equal(stored, r.Key) {
			return a.checkKey(ctx)
		}
	}
	a.keyWarning.set(fileFault)
	return a.keyFault.get()
}

// sendKey puts the note's key into the bucket if it is due, missing or damaged. It returns what is there then.
func (a *account) sendKey(ctx context.Context) (r *record, stored keys.Wrapped, err error) {
	err = a.guard.Take(ctx, func() error {
		if a.removed.Load() {
			return errRemoved
		}
		r = a.record()
		switch stored, err = a.home.Key(ctx); {
		case damaged(err):
			if err := a.checkPlace(ctx, a.home); err != nil {
				return err
			}
			a.log().Warn("putting the pool key back into the bucket", "cause", err)
		case errors.Is(err, keys.ErrNewer):
			return fmt.Errorf("its key: %w", err)
		case err != nil:
			return err
		case !stored.SameKey(r.Key):
			a.placeFault.set(errAnotherKey)
			return errAnotherKey
		case !r.KeyUnsent || bytes.Equal(stored, r.Key):
			return nil
		}
		stored = r.Key
		return a.home.PutKey(ctx, stored)
	})
	return r, stored, err
}

// keyOf finds the key of any pool in the account: in a key file if one is
// given, or else in what this pool has or borrowed, or in its key files.
func (a *account) keyOf(ctx context.Context, f bucket.Folder, keyFile string) (keys.Key, error) {
	files := []string{keyFile}
	if keyFile == "" {
		own, err := a.poolKey()
		if err != nil || f.Pool == a.home.Pool {
			return own, err
		}
		r := a.record()
		for _, l := range r.Loans {
			if l.Pool == f.Pool {
				return l.Key(own)
			}
		}
		files[0] = r.KeyFile
		for _, other := range a.cloud.note.Load().Accounts {
			if !slices.Contains(files, other.KeyFile) {
				files = append(files, other.KeyFile)
			}
		}
	} else if err := checkKeyPath(keyFile); err != nil {
		return keys.Key{}, err
	}
	wrapped, err := f.Key(ctx)
	if err != nil {
		return keys.Key{}, fmt.Errorf("the key of pool %s: %w", f.Pool, err)
	}
	var first error
	for _, path := range files {
		key, err := openKey(path, f.Pool, wrapped)
		if err == nil {
			return key, nil
		}
		first = cmp.Or(first, err)
	}
	return keys.Key{}, fmt.Errorf("%w: give that pool's key with --key-file", first)
}
