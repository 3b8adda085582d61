package tiering

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/bucket"
	"github.com/slabd/slabd/tiering/internal/keys"
	"github.com/slabd/slabd/tiering/internal/store"
)

const (
	maxAccounts = 16
	// trialTime bounds the proof that a new place works.
	trialTime = 30 * time.Second
)

// AccountSpec describes a new account.
type AccountSpec struct {
	Name string
	// Changes are to the default settings, and must set the URL. The KeyFile is by
	// default that of the pool's best account, or else Options.DefaultKeyFile.
	Changes
	// Beside accepts a prefix with backups that the key does not open.
	Beside bool
}

// AddAccount proves that a store works, and adds it. The warnings are for the user, even with an error.
func (c *Cloud) AddAccount(ctx context.Context, spec AccountSpec) (warnings []string, err error) {
	if err := layout.CheckName(spec.Name); err != nil {
		return nil, err
	}
	err = c.admin.Take(ctx, func() error {
		ctx, cancel := context.WithTimeout(ctx, trialTime)
		defer cancel()
		warnings, err = c.add(ctx, spec)
		return err
	})
	return warnings, about(spec.Name, err)
}

func (c *Cloud) add(ctx context.Context, spec AccountSpec) (warnings []string, err error) {
	others := c.note.Load().Accounts
	s := defaultSettings()
	if s.KeyFile = c.options.DefaultKeyFile; len(others) > 0 {
		s.KeyFile = others[0].KeyFile
	}
	if s, err = s.with(spec.Changes); err != nil {
		return nil, err
	}
	master, isNew, err := masterAt(s.KeyFile)
	switch {
	case err != nil:
		return nil, err
	case slices.ContainsFunc(others, func(r *record) bool { return r.Name == spec.Name }):
		return nil, refuse(layout.ErrExists, "it exists already: change it with `slabd cloud set`")
	case len(others) >= maxAccounts:
		return nil, refuse(layout.ErrInvalid, "a pool can have no more than %d accounts", maxAccounts)
	case isNew && slices.ContainsFunc(others, func(r *record) bool { return r.KeyFile == s.KeyFile }):
		return nil, refuse(layout.ErrInvalid, "the pool's key file %s is missing: put it back", s.KeyFile)
	}

	trial, err := s.trial()
	if err != nil {
		return nil, err
	}
	home := bucket.Folder{Store: trial, Pool: c.id}
	if err := trial.Tuning().Store.Prepare(ctx); err != nil {
		return nil, err
	}
	if err := home.Probe(ctx); err != nil {
		return nil, err
	}
	wrong := refuse(layout.ErrInvalid, "%w: the key file %s does not open", keys.ErrWrong, s.KeyFile)
	if isNew {
		wrong = refuse(layout.ErrInvalid, "the key file %s is missing, and a new key would not open", s.KeyFile)
	}
	key, err := c.earlierKey(ctx, home, master, wrong)
	if err == nil && !spec.Beside {
		err = opensAny(ctx, trial, master, wrong)
	}
	if err == nil && isNew {
		warnings, err = saveMaster(master, s.KeyFile)
	}
	if err != nil {
		return nil, err
	}

	r := &record{Name: spec.Name, Settings: s, Key: master.Wrap(c.id, key), Tokens: []string{rand.Text()}}
	if err := home.PutKey(ctx, r.Key); err != nil {
		return warnings, err
	}
	err = c.extend(func(n *note) (err error) {
		n.LastAccount++
		r.Number, n.Accounts = n.LastAccount, append(n.Accounts, r)
		if r.live, err = c.newAccount(r); err == nil {
			r.live.key.Store(&key)
		}
		return err
	})
	if err != nil {
		return warnings, err
	}
	if err := r.live.claim(ctx); err != nil {
		warnings = append(warnings, err.Error())
	} else if r.live.shared.Load() {
		warnings = append(warnings, about(r.Name, errShared).Error())
	}
	return warnings, nil
}

// earlierKey is the pool key that the folder has from an earlier use, or else a new one.
func (c *Cloud) earlierKey(ctx context.Context, home bucket.Folder, master keys.Master, wrong error) (keys.Key, error) {
	stored, err := home.Key(ctx)
	if err != nil && !damaged(err) {
		return keys.Key{}, err
	}
	for _, r := range c.note.Load().Accounts {
		if r.Key.SameKey(stored) {
			return keys.Key{}, refuse(layout.ErrExists, "that is the place of account %q", r.Name)
		}
	}
	why := fmt.Errorf("this pool has data there, but its key: %w", err)
	if err == nil {
		if key, err := master.Unwrap(c.id, stored); err == nil {
			return key, nil
		}
		why = fmt.Errorf("%w what this pool left there: give the key that it had then", wrong)
	}
	// A key that guards nothing, as one left by a crash, may be replaced.
	writers, err1 := home.Writers(ctx)
	backups, err2 := home.Backups(ctx)
	objects, err3 := home.Objects(ctx)
	if err := cmp.Or(err1, err2, err3); err != nil || len(writers)+len(backups)+len(objects) > 0 {
		return keys.Key{}, cmp.Or(err, why)
	}
	return keys.NewKey(), nil
}

// opensAny catches the wrong key of somebody who has come to restore.
func opensAny(ctx context.Context, s *store.Steady, master keys.Master, wrong error) error {
	folders, err := bucket.Folders(ctx, s)
	if err != nil {
		return err
	}
	var refusal error
	for _, f := range folders {
		stored, err := f.Key(ctx)
		if damaged(err) || errors.Is(err, keys.ErrNewer) {
			continue // A restore says what is wrong with it.
		} else if err != nil {
			return err
		}
		if _, err := master.Unwrap(f.Pool, stored); err == nil {
			return nil
		}
		if backups, err := f.Backups(ctx); err != nil {
			return err
		} else if len(backups) > 0 {
			refusal = fmt.Errorf("%w the backups there: give their key with --key-file, or use another prefix, or --beside to share this one", wrong)
		}
	}
	return refusal
}
