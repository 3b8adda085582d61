package tiering

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/slabd/slabd/layout"
)

func (p place) Delete(ctx context.Context, objects []layout.Object) (gone []uint64, failure error) {
	own := map[*account]map[string]layout.Object{}
	for _, o := range objects {
		l, err := locatorOf(o)
		a, unknown := p.account(o.Account)
		switch {
		case err != nil:
			failure = cmp.Or(failure, err)
		case unknown != nil:
			gone = append(gone, o.ID)
		case l.loan != 0 || a.record().Abandoning:
			gone = append(gone, o.ID)
			a.giveBack(o.SizeBytes)
		default:
			if own[a] == nil {
				own[a] = map[string]layout.Object{}
			}
			own[a][a.home.ObjectKey(l.name)] = o
		}
	}
	for a, byKey := range own {
		left, err := a.delete(ctx, slices.Collect(maps.Keys(byKey)))
		failure = cmp.Or(failure, about(a.name, err))
		for _, key := range left {
			delete(byKey, key)
		}
		for _, o := range byKey {
			gone = append(gone, o.ID)
			a.giveBack(o.SizeBytes)
		}
	}
	return gone, failure
}

// delete removes objects that the pool is done with. If somebody whom the pool
// does not know of may need them, it leaves them as orphans for the sweep to judge.
func (a *account) delete(ctx context.Context, keys []string) (left []string, err error) {
	// Waiting for a store that is away would hold up the others. One that is only full must be helped.
	if err := a.home.Store.ReadOutage(); err != nil {
		return keys, err
	}
	if err := a.claim(ctx); err != nil {
		return keys, err
	}
	backups, err := a.home.Backups(ctx)
	if err != nil {
		return keys, err
	}
	if a.shared.Load() || len(a.strays(backups)) > 0 {
		a.spared.Store(true)
		return nil, nil
	}
	return a.home.Store.Delete(ctx, keys...)
}
