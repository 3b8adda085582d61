package tiering

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/bucket"
	"github.com/slabd/slabd/tiering/internal/keys"
)

var (
	errLocked     = errors.New("its key file has not been read")
	errAnotherKey = errors.New("it has another key for this pool than the pool does: check its URL and endpoint")
)

// openKey opens a pool's key with a key file.
func openKey(path, pool string, w keys.Wrapped) (keys.Key, error) {
	master, err := keys.ReadMaster(path)
	if err != nil {
		return keys.Key{}, kinded{err, layout.ErrInvalid}
	}
	key, err := master.Unwrap(pool, w)
	if errors.Is(err, keys.ErrWrong) {
		err = refuse(layout.ErrInvalid, "%w: the key file %s does not open the data of pool %s", err, path, pool)
	}
	return key, err
}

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

// masterAt reads a key file, or makes a key for a missing one, which the caller is to save.
func masterAt(path string) (m keys.Master, isNew bool, err error) {
	if m, err = keys.ReadMaster(path); errors.Is(err, fs.ErrNotExist) {
		return keys.NewMaster(), true, nil
	} else if err != nil {
		return m, false, kinded{err, layout.ErrInvalid}
	}
	return m, false, nil
}

func saveMaster(m keys.Master, path string) (warnings []string, err error) {
	if err := m.Save(path); err != nil {
		return nil, kinded{err, layout.ErrInvalid}
	}
	return []string{fmt.Sprintf("made a new key in %s: keep a copy away from this server, as nothing in the bucket can be read without it", path)}, nil
}

// RotateKey puts every account under the master key in a file, which is
// created if it is missing. It uploads only the wrapped pool keys.
func (c *Cloud) RotateKey(ctx context.Context, keyFile string) (warnings []string, err error) {
	err = c.admin.Take(ctx, func() error {
		accounts, err := c.named("")
		if err = cmp.Or(err, checkKeyPath(keyFile)); err != nil {
			return err
		}
		master, isNew, err := masterAt(keyFile)
		if err != nil {
			return err
		}
		wrapped := map[uint32]keys.Wrapped{}
		for _, a := range accounts {
			if err := a.check(ctx); err != nil {
				return fmt.Errorf("the key is unchanged: %w", about(a.name, err))
			}
			wrapped[a.number] = master.Wrap(c.id, *a.key.Load())
		}
		if isNew {
			if warnings, err = saveMaster(master, keyFile); err != nil {
				return err
			}
		}
		// This is the switch. The buckets follow now, or after a crash in the background.
		err = c.update(func(n *note) error {
			for _, r := range n.Accounts {
				r.KeyFile, r.Key, r.KeyUnsent = keyFile, wrapped[r.Number], true
			}
			return nil
		})
		if err != nil {
			return err
		}
		for _, a := range accounts {
			err = cmp.Or(err, about(a.name, a.checkKey(ctx)))
		}
		if err != nil {
			return fmt.Errorf("%w: the server goes on trying, so keep both keys until `slabd status` has no warning", err)
		}
		return nil
	})
	return warnings, err
}
