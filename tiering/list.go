package tiering

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/bucket"
	"github.com/slabd/slabd/tiering/internal/keys"
)

// BackupState is a backup's state in a word.
type BackupState string

// The states. Only a complete backup can be restored.
const (
	backupComplete BackupState = "complete"
	// backupIncomplete is being written, or was interrupted.
	backupIncomplete BackupState = "incomplete"
	backupDeleting   BackupState = "deleting"
	// backupUnreadable is damaged, of a newer format, or under another key.
	backupUnreadable BackupState = "unreadable"
)

var (
	errIncomplete = refuse(layout.ErrInvalid, "it has no manifest: it is still being written, or was interrupted or deleted")
	errGoing      = refuse(layout.ErrInvalid, "it is being deleted")
)

// Backup describes a backup. Of one that cannot be read, Taken is when it was begun.
type Backup struct {
	ID, Account, Pool string
	// Own says that this pool made it, and Scheduled that its schedule did.
	Own, Scheduled bool
	State          BackupState
	Problem        string
	Taken          time.Time
	Volumes        []layout.BackupVolume
	// Objects and ObjectBytes count all that it needs, and SentBytes the blocks
	// that were uploaded for it, before compression.
	Objects                int
	ObjectBytes, SentBytes int64
	// PinnedBy lists the pools that have restored it and still read from it.
	PinnedBy []string

	problem error
}

func (a *account) describe(b bucket.Backup, files bucket.Files, m bucket.Manifest, problem error) Backup {
	d := Backup{
		ID: b.ID, Account: a.name, Pool: b.Pool, Own: b.Pool == a.home.Pool, State: backupComplete, Taken: cmp.Or(m.Taken, b.Begun()),
		Volumes: m.Volumes, Objects: m.Objects, ObjectBytes: m.ObjectBytes, SentBytes: m.SentBytes, PinnedBy: files.Pins,
	}
	r := a.record().backup(b.ID)
	d.Scheduled = r != nil && r.Scheduled
	switch {
	case len(files.Going) > 0:
		d.State = backupDeleting
	case !files.Manifest:
		d.State, problem = backupIncomplete, errIncomplete
	case problem != nil:
		d.State = backupUnreadable
	case files.Parts < m.Parts:
		d.State, problem = backupUnreadable, errors.New("a part of its catalog is missing")
	}
	if d.problem = problem; problem != nil {
		d.Problem = problem.Error()
	}
	return d
}

// Backups lists those of every pool in an account, or with no name in all
// accounts, oldest first. keyFile, if given, is used for other pools. If an
// account fails, the error comes with the backups of the others.
func (c *Cloud) Backups(ctx context.Context, account, keyFile string) (list []Backup, failure error) {
	accounts, err := c.named(account)
	if account != "" && err != nil {
		return nil, err
	}
	for _, a := range accounts {
		backups, err := a.backups(ctx, keyFile)
		list, failure = append(list, backups...), cmp.Or(failure, about(a.name, err))
	}
	slices.SortStableFunc(list, func(a, b Backup) int { return a.Taken.Compare(b.Taken) })
	return list, failure
}

func (a *account) backups(ctx context.Context, keyFile string) (list []Backup, err error) {
	var pool string
	var key keys.Key
	var locked error
	err = a.eachBackup(ctx, func(b bucket.Backup, files bucket.Files) error {
		if b.Pool != pool {
			pool = b.Pool
			key, locked = a.keyOf(ctx, b.Folder, keyFile)
		}
		var m bucket.Manifest
		problem := locked
		if problem == nil && files.Manifest {
			m, problem = b.Manifest(ctx, key)
		}
		if problem != nil && !unreadable(problem) {
			return problem
		}
		list = append(list, a.describe(b, files, m, problem))
		return nil
	})
	if err != nil {
		return nil, err
	}
	// One that the bucket has lost altogether must not just vanish.
	for _, r := range a.record().Backups {
		if r.kept() && !slices.ContainsFunc(list, func(b Backup) bool { return b.ID == r.ID }) {
			list = append(list, a.describe(a.home.Backup(r.ID), bucket.Files{}, bucket.Manifest{}, nil))
		}
	}
	return list, nil
}

// eachBackup visits the backups of every pool in the account.
func (a *account) eachBackup(ctx context.Context, visit func(bucket.Backup, bucket.Files) error) error {
	folders, err := bucket.Folders(ctx, a.home.Store)
	if err != nil {
		return err
	}
	for _, f := range folders {
		backups, err := f.Backups(ctx)
		if err != nil {
			return err
		}
		for _, id := range slices.Sorted(maps.Keys(backups)) {
			if err := visit(f.Backup(id), backups[id]); err != nil {
				return err
			}
		}
	}
	return nil
}
