package tiering

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/bucket"
)

// BackupSpec says what to back up, and where.
type BackupSpec struct {
	// Account is by default the best one that works.
	Account string `json:"account,omitempty"`
	// Volumes go with their snapshots. With none named, all go.
	Volumes []string `json:"volumes,omitempty"`
}

func (b backupRecord) kept() bool { return b.Taken != 0 && b.Going == 0 }

// CreateBackup captures volumes at one instant, and returns once the backup can be restored.
func (c *Cloud) CreateBackup(ctx context.Context, spec BackupSpec, progress func(done, total int64)) (Backup, error) {
	return c.createBackup(ctx, spec, false, progress)
}

func (c *Cloud) createBackup(ctx context.Context, spec BackupSpec, scheduled bool, progress func(done, total int64)) (backup Backup, err error) {
	if err := c.checkBackup(spec); err != nil {
		return backup, err
	}
	a, err := c.backupAccount(spec.Account)
	if err != nil {
		return backup, err
	}
	err = a.working(ctx, func() error {
		if backup, err = a.backUp(ctx, spec.Volumes, scheduled, progress); err != nil {
			a.tidy(ctx, a.settle)
		}
		return err
	})
	return backup, err
}

func (c *Cloud) checkBackup(spec BackupSpec) error {
	_, err := c.named(spec.Account)
	for _, name := range spec.Volumes {
		_, absent := c.pool.Volume(name)
		err = cmp.Or(err, absent)
	}
	return err
}

// backupAccount falls back on an account that is full or out, which may do after all, or will say why not.
func (c *Cloud) backupAccount(name string) (*account, error) {
	if best, err := c.best(); err == nil && name == "" {
		return best, nil
	}
	accounts, err := c.named(name)
	if err != nil {
		return nil, err
	}
	return accounts[0], nil
}

func (a *account) backUp(ctx context.Context, volumes []string, scheduled bool, progress func(done, total int64)) (Backup, error) {
	b, key := a.home.Backup(bucket.NewBackupID(time.Now())), *a.key.Load()
	spec := layout.BackupSpec{Account: a.number, Volumes: volumes}

	// 1. Record it, so that its objects are kept, and its leftovers found after a crash.
	err := a.cloud.extend(func(n *note) error {
		count := 0
		for _, r := range n.Accounts {
			count += len(r.Backups)
		}
		r := n.account(a.number)
		if r.Removing {
			return errRemoving
		} else if count >= maxBackups {
			return refuse(layout.ErrInvalid, "a pool can have %d backups, counting those that wait out their retention: delete some, or shorten that", maxBackups)
		}
		n.LastBackup++
		spec.Number = n.LastBackup
		r.Backups = append(r.Backups, backupRecord{ID: b.ID, Number: spec.Number, Scheduled: scheduled})
		return nil
	})
	if err != nil {
		return Backup{}, err
	}

	// 2. Upload the objects and the catalog.
	var summary layout.BackupSummary
	parts, err := b.WriteCatalog(ctx, key, func(stream io.Writer) (err error) {
		summary, err = a.cloud.pool.Backup(ctx, spec, stream, progress)
		return err
	})
	if err != nil {
		return Backup{}, err
	}
	files, err := b.Files(ctx)
	if err == nil && files.Parts != parts {
		err = errors.New("the store does not list the catalog that it was given")
	}
	if err != nil {
		return Backup{}, err
	}

	// 3. Make it exist.
	m := bucket.Manifest{
		Taken: summary.Taken, Volumes: summary.Volumes, Objects: summary.Objects, ObjectBytes: summary.ObjectBytes,
		SentBytes: summary.SentBytes, Parts: parts, Loans: a.record().Loans,
	}
	if err := b.PutManifest(ctx, key, m); err != nil {
		return Backup{}, err
	}
	if err := a.update(func(r *record) { r.backup(b.ID).Taken = m.Taken.Unix() }); err != nil {
		return Backup{}, fmt.Errorf("backup %s is complete, but: %w", b.ID, err)
	}
	files.Manifest = true
	return a.describe(b, files, m, nil), nil
}
