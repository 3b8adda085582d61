package tiering

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/bucket"
	"github.com/slabd/slabd/tiering/internal/keys"
)

// choose finds a backup by its ID, or else the newest. It passes over those
// that do not exist or are under another key, but never silently over a damaged one.
func (c *Cloud) choose(ctx context.Context, name, id, keyFile string) (a *account, b bucket.Backup, warnings []string, err error) {
	if id != "" {
		a, b, err = c.locate(ctx, name, id)
		return a, b, nil, err
	}
	if a, err = c.find(name); err != nil {
		return nil, b, nil, err
	}
	list, err := c.Backups(ctx, a.name, keyFile)
	if err != nil {
		return nil, b, nil, err
	}
	var passed error
	for _, d := range slices.Backward(list) {
		switch {
		case d.State == backupComplete:
			if passed != nil {
				warnings = append(warnings, fmt.Sprint("passed over the newer ", passed))
			}
			return a, a.folder(d.Pool).Backup(d.ID), warnings, nil
		case d.State == backupUnreadable && !errors.Is(d.problem, keys.ErrWrong):
			return nil, b, nil, about(a.name, fmt.Errorf("%w; to use an older backup, give its --id", backupError(d.ID, d.problem)))
		case d.State != backupDeleting && passed == nil:
			passed = backupError(d.ID, d.problem)
		}
	}
	if passed == nil {
		passed = refuse(layout.ErrNotFound, "there is no backup in %s: check the bucket and the prefix", a.record().URL)
	}
	return nil, b, nil, about(a.name, passed)
}

// locate finds a backup by its ID, in one account or with no name in any.
func (c *Cloud) locate(ctx context.Context, name, id string) (*account, bucket.Backup, error) {
	accounts, failure := c.named(name)
	for _, a := range accounts {
		if a.record().backup(id) != nil {
			return a, a.home.Backup(id), nil
		}
	}
	for _, a := range accounts {
		var found bucket.Backup
		err := a.eachBackup(ctx, func(b bucket.Backup, _ bucket.Files) error {
			if b.ID == id {
				found = b
			}
			return nil
		})
		if found.ID != "" {
			return a, found, nil
		}
		failure = cmp.Or(failure, about(a.name, err))
	}
	return nil, bucket.Backup{}, cmp.Or(failure, refuse(layout.ErrNotFound, "there is no backup %q: `slabd backup list` shows them", id))
}
