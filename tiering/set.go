package tiering

import (
	"context"
	"errors"
	"fmt"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/keys"
	"github.com/slabd/slabd/tiering/internal/store"
)

// SetAccount changes an account. A new place must hold the pool's objects
// already, and a new key file the same key as the old, or as the bucket's.
func (c *Cloud) SetAccount(ctx context.Context, name string, changes Changes) error {
	a, err := c.find(name)
	if err != nil {
		return err
	}
	return about(a.name, c.admin.Take(ctx, func() error {
		ctx, cancel := context.WithTimeout(ctx, trialTime)
		defer cancel()
		return a.set(ctx, changes)
	}))
}

func (a *account) set(ctx context.Context, changes Changes) error {
	old := a.record()
	s, err := old.with(changes)
	if err != nil {
		return err
	}
	home, moved := a.home, s.location() != old.location()
	if moved {
		if home.Store, err = s.trial(); err != nil {
			return err
		}
		stored, err := home.Key(ctx)
		if errors.Is(err, store.ErrMissing) || err == nil && !stored.SameKey(old.Key) {
			return refuse(layout.ErrInvalid, "%s does not hold this pool's objects: to move them, add it as an account and remove this one", s.URL)
		} else if err != nil {
			return err
		}
		if err := home.Store.Tuning().Store.Prepare(ctx); err != nil {
			return err
		}
		if err := home.Probe(ctx); err != nil {
			return err
		}
	}
	var rotated keys.Wrapped
	if changes.KeyFile != nil {
		_, wrong := openKey(s.KeyFile, home.Pool, old.Key)
		if errors.Is(wrong, keys.ErrWrong) {
			if rotated, err = home.Key(ctx); err == nil && rotated.SameKey(old.Key) {
				_, wrong = openKey(s.KeyFile, home.Pool, rotated)
			}
		}
		if wrong != nil {
			return fmt.Errorf("%w: to change the key, use `slabd cloud rotate-key`", wrong)
		}
	}
	err = a.update(func(r *record) {
		if r.Settings = s; rotated != nil {
			r.Key, r.KeyUnsent = rotated, false
		}
	})
	if err != nil {
		return err
	}
	a.home.Store.Tune(s.tuning(home.Store.Tuning().Store))
	if changes.KeyFile != nil {
		if err := a.unlock(); err != nil {
			return err
		}
		a.keyFault.set(nil)
		a.keyWarning.set(nil)
	}
	if moved {
		return a.check(ctx)
	}
	return nil
}
