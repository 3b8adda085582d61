package tiering

import (
	"context"
	"slices"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/bucket"
)

func (a *account) lender(l bucket.Loan) bucket.Backup { return a.folder(l.Pool).Backup(l.Backup) }

func loanOf(loans []bucket.Loan, b bucket.Backup) int {
	return slices.IndexFunc(loans, func(l bucket.Loan) bool { return l.Pool == b.Pool && l.Backup == b.ID })
}

// borrow pins a backup, and those that it has borrowed from, so that this pool
// depends on no other to keep them. It maps the backup's loan numbers to this pool's.
func (a *account) borrow(ctx context.Context, o *opened) (numbers map[uint32]uint32, err error) {
	own := *a.key.Load()
	loans := map[uint32]bucket.Loan{0: bucket.NewLoan(o.Backup, o.key, own)}
	for _, l := range o.manifest.Loans {
		key, err := l.Key(o.key)
		if err != nil {
			return nil, err
		}
		loans[l.Number] = bucket.NewLoan(a.lender(l), key, own)
	}
	// The record comes first, so that a crash leaves no pin that nobody removes.
	numbers = map[uint32]uint32{}
	err = a.cloud.extend(func(n *note) error {
		r := n.account(a.number)
		if r.Removing {
			return errRemoving
		}
		for theirs, l := range loans {
			if loanOf(r.Loans, a.lender(l)) < 0 {
				n.LastLoan++
				l.Number = n.LastLoan
				r.Loans = append(r.Loans, l)
			}
			numbers[theirs] = r.Loans[loanOf(r.Loans, a.lender(l))].Number
		}
		return nil
	})
	for _, l := range loans {
		if err == nil {
			err = a.lender(l).Pin(ctx, a.home.Pool)
		}
	}
	return numbers, err
}

// returnLoans unpins the backups that the pool has no object of any more. The
// pool holds on to an object for as long as one of its own backups needs it.
func (a *account) returnLoans(ctx context.Context) error {
	unused := slices.Clone(a.record().Loans)
	if len(unused) == 0 {
		return nil
	}
	used := map[uint32]bool{}
	a.cloud.pool.Objects(func(o layout.Object) {
		if l, err := locatorOf(o); err == nil {
			used[l.loan] = true
		}
	})
	if unused = slices.DeleteFunc(unused, func(l bucket.Loan) bool { return used[l.Number] }); len(unused) == 0 {
		return nil
	}
	unused, err := a.unpin(ctx, unused)
	if err != nil || len(unused) == 0 {
		return err
	}
	return a.update(func(r *record) {
		r.Loans = slices.DeleteFunc(r.Loans, func(l bucket.Loan) bool { return loanOf(unused, a.lender(l)) >= 0 })
	})
}

// unpin passes over the loans that a copy of the pool, or a stray backup, may need, and returns the others.
func (a *account) unpin(ctx context.Context, loans []bucket.Loan) ([]bucket.Loan, error) {
	if err := a.claim(ctx); err != nil || a.shared.Load() {
		return nil, err
	}
	backups, err := a.home.Backups(ctx)
	if err != nil {
		return nil, err
	}
	for _, id := range a.strays(backups) {
		if !backups[id].Manifest {
			continue // It cannot be restored, and those who did have their own pins.
		}
		m, err := a.home.Backup(id).Manifest(ctx, *a.key.Load())
		if err != nil {
			return nil, backupError(id, err)
		}
		loans = slices.DeleteFunc(loans, func(l bucket.Loan) bool { return loanOf(m.Loans, a.lender(l)) >= 0 })
	}
	for _, l := range loans {
		if err := a.lender(l).Unpin(ctx, a.home.Pool); err != nil {
			return nil, err
		}
	}
	return loans, nil
}

// mendPins makes the pool's pins agree with its loans, as they may not after a rollback.
func (a *account) mendPins(ctx context.Context) error {
	var unknown []bucket.Loan
	loans := a.record().Loans
	err := a.eachBackup(ctx, func(b bucket.Backup, files bucket.Files) error {
		switch pinned, lent := slices.Contains(files.Pins, a.home.Pool), loanOf(loans, b) >= 0; {
		case lent && !pinned:
			return b.Pin(ctx, a.home.Pool)
		case pinned && !lent:
			unknown = append(unknown, bucket.Loan{Pool: b.Pool, Backup: b.ID})
		}
		return nil
	})
	if err != nil || len(unknown) == 0 {
		return err
	}
	_, err = a.unpin(ctx, unknown)
	return err
}
