package tiering

// A restore puts its pin, and then looks for a going mark. A deletion puts its
// mark, waits out the retention time, and then looks for pins. So one of them
// sees the other, as long as no listing is staler than the retention time.

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/bucket"
)

// Deletion says what a deleted backup, or a cleared pool, is waiting for.
type Deletion struct {
	// Done says that it is gone. The pool deletes its own objects when it next reclaims space.
	Done bool
	// After is the end of the wait.
	After time.Time
	// PinnedBy lists the pools that still read from it. It stays for as long as they do.
	PinnedBy []string
}

// DeleteBackup deletes one of this pool's backups. It cannot be restored from then on.
func (c *Cloud) DeleteBackup(ctx context.Context, id string) (d Deletion, err error) {
	a, b, err := c.locate(ctx, "", id)
	if err != nil {
		return d, err
	}
	if b.Pool != c.id {
		return d, refuse(layout.ErrInvalid, "backup %s is of pool %s: delete it there, or if that pool is gone for good, run `slabd cloud clear %s %[2]s`", id, b.Pool, a.name)
	}
	err = a.working(ctx, func() error {
		if err := a.markGoing(ctx, id); err != nil {
			return err
		}
		if err := a.settle(ctx); err != nil {
			return err
		}
		r := a.record()
		waiting := r.backup(id)
		if d.Done = waiting == nil; d.Done {
			return nil
		}
		files, err := b.Files(ctx)
		d.After, d.PinnedBy = time.Unix(waiting.Going, 0).Add(r.Retention), files.Pins
		return err
	})
	return d, err
}

func (a *account) markGoing(ctx context.Context, id string) error {
	if b := a.record().backup(id); b != nil && b.Going != 0 {
		return nil
	}
	return a.putGoing(ctx, id)
}

// putGoing starts the wait, once the mark is there.
func (a *account) putGoing(ctx context.Context, id string) error {
	if err := a.home.Backup(id).MarkGoing(ctx, a.home.Pool); err != nil {
		return err
	}
	return a.update(func(r *record) {
		if r.backup(id) == nil {
			r.Backups = append(r.Backups, backupRecord{ID: id})
		}
		r.backup(id).Going = time.Now().Unix()
	})
}

// settle finishes the backups that were interrupted, and the deletions that have waited long enough.
func (a *account) settle(ctx context.Context) error {
	r := a.record()
	due := slices.DeleteFunc(slices.Clone(r.Backups), func(b backupRecord) bool { return b.kept() || b.Going != 0 && !r.waited(b.Going) })
	if len(due) == 0 {
		return nil
	}
	if err := a.claim(ctx); err != nil {
		return err
	}
	backups, err := a.home.Backups(ctx)
	if err != nil {
		return err
	}
	for _, b := range due {
		err = cmp.Or(err, a.settleOne(ctx, b, backups[b.ID]))
	}
	return err
}

func (a *account) settleOne(ctx context.Context, b backupRecord, files bucket.Files) error {
	switch {
	case files.Manifest && b.Going == 0:
		// It was complete, but for the record.
		m, err := a.home.Backup(b.ID).Manifest(ctx, *a.key.Load())
		if err != nil {
			return backupError(b.ID, err)
		}
		return a.update(func(r *record) { r.backup(b.ID).Taken = m.Taken.Unix() })
	case files.Manifest && !slices.Contains(files.Going, a.home.Pool):
		return a.putGoing(ctx, b.ID)
	case len(files.Pins) > 0 || a.shared.Load():
		return nil
	}
	if err := a.home.Backup(b.ID).Erase(ctx, files); err != nil {
		return err
	}
	if b.Number == 0 {
		a.spared.Store(true)
	}
	return a.update(func(r *record) {
		r.Backups = slices.DeleteFunc(r.Backups, func(other backupRecord) bool { return other.ID == b.ID })
	})
}
