package tiering

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/slabd/slabd/layout"
)

var errRemoving = errors.New("it is being removed")

// RemoveAccount moves an account's live blocks to the others, or to the
// devices, and deletes its objects. Its backups stay there, and can be restored.
// With abandon, the store is not written, and need not work unless it has the
// only copy of something. If the server stops midway, Run goes on with the removal.
func (c *Cloud) RemoveAccount(ctx context.Context, name string, abandon bool, progress func(done, total int64)) (warnings []string, err error) {
	a, err := c.find(name)
	if err != nil {
		return nil, err
	}
	err = a.work.Take(ctx, func() error {
		warnings, err = a.remove(ctx, abandon, progress)
		return err
	})
	return warnings, about(a.name, err)
}

func (a *account) remove(ctx context.Context, abandon bool, progress func(done, total int64)) ([]string, error) {
	if a.removed.Load() {
		return nil, errRemoved
	}
	if !abandon {
		if err := a.readyToRemove(ctx); err != nil {
			return nil, err
		}
	}
	// The backups become strays: the pool lets go of their objects, and the bucket keeps them.
	err := a.update(func(r *record) {
		r.Removing, r.Abandoning = true, abandon
		for i := range r.Backups {
			r.Backups[i].Number = 0
		}
	})
	if err != nil {
		return nil, err
	}
	if err := a.drain(ctx, abandon, progress); err != nil {
		if ctx.Err() == nil {
			err = errors.Join(err, a.update(func(r *record) { r.Removing, r.Abandoning = false, false }))
		}
		return nil, err
	}

	r := a.record()
	// The key and the tokens go last, as they are how the place is known.
	err = a.cloud.admin.Take(ctx, func() error {
		return a.cloud.update(func(n *note) error {
			n.Accounts = slices.DeleteFunc(n.Accounts, func(r *record) bool { return r.Number == a.number })
			if n.Schedule.Account == a.name || len(n.Accounts) == 0 {
				n.Schedule = Schedule{}
			}
			return nil
		})
	})
	if err != nil {
		return nil, err
	}
	a.removed.Store(true)
	left := errors.New("its store was left as it is")
	if !abandon {
		left = a.guard.Take(ctx, func() error { return a.vacate(ctx, r) })
	}
	if left != nil {
		return []string{fmt.Sprintf("account %q is removed, but %v (%s, pool %s)", a.name, left, r.URL, a.home.Pool)}, nil
	}
	return nil, nil
}

func (a *account) readyToRemove(ctx context.Context) error {
	if err := a.check(ctx); err != nil {
		return fmt.Errorf("%w; to remove it without cleaning its store, add --abandon", err)
	}
	if err := a.settle(ctx); err != nil {
		return err
	}
	r := a.record()
	for _, b := range r.Backups {
		if b.Going != 0 && !r.waited(b.Going) {
			until := time.Unix(b.Going+1, 0).Add(r.Retention).Format(time.DateTime)
			return refuse(layout.ErrInvalid, "backup %s is being deleted, which takes until %s: wait, or run `slabd cloud set %s --retention 0` if nobody is restoring it", b.ID, until, a.name)
		}
	}
	return nil
}

func (a *account) drain(ctx context.Context, abandon bool, progress func(done, total int64)) error {
	if err := a.cloud.pool.Evacuate(ctx, a.number, progress); err != nil {
		return err
	}
	if _, _, objects := a.cloud.pool.AccountBytes(a.number); objects > 0 {
		return fmt.Errorf("%d of its objects are still in use: try again", objects)
	}
	if abandon {
		return nil
	}
	if err := a.collect(ctx, true); err != nil {
		return err
	}
	// Nobody would finish these, or take their marks back.
	for _, c := range a.record().Clearings {
		if err := a.callOff(ctx, c.Pool); err != nil {
			return err
		}
	}
	return nil
}

// vacate removes the last of the pool from its folder, or says why not.
func (a *account) vacate(ctx context.Context, r *record) error {
	backups, err := a.home.Backups(ctx)
	if err == nil {
		err = a.home.RemoveWriters(ctx, r.Tokens...)
	}
	switch {
	case err != nil:
		return err
	case a.shared.Load():
		return errors.New("its objects stay, as a copy of this pool may need them")
	case len(backups) > 0:
		return fmt.Errorf("its backups stay, %d in all: add it again to restore or delete them", len(backups))
	}
	return a.home.Vacate(ctx)
}
