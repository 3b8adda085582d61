package tiering

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/object"
)

// place is the Cloud as the pool sees it.
type place struct{ cloud *Cloud }

func (p place) account(number uint32) (*account, error) {
	if r := p.cloud.note.Load().account(number); r != nil {
		return r.live, nil
	}
	return nil, fmt.Errorf("the pool has no account number %d", number)
}

func (p place) Configured() bool { return len(p.cloud.note.Load().Accounts) > 0 }

func (p place) Accepting() error {
	_, err := p.cloud.best()
	return err
}

// best is the first account that takes objects, or what is wrong with the first of all.
func (c *Cloud) best() (*account, error) {
	var first error
	for _, r := range c.note.Load().Accounts {
		err := r.live.take(0)
		if err == nil {
			return r.live, nil
		}
		first = cmp.Or(first, err)
	}
	return nil, cmp.Or(first, errNoAccount)
}

func (p place) Terms(o layout.Object) layout.Terms {
	r := p.cloud.note.Load().account(o.Account)
	if l, err := locatorOf(o); r == nil || err != nil || l.loan != 0 {
		return layout.Terms{}
	}
	return layout.Terms{Retention: r.Retention, RepackBelow: r.RepackBelow}
}

func (p place) Keeps(account, first, last uint32) bool {
	r := p.cloud.note.Load().account(account)
	return r != nil && slices.ContainsFunc(r.Backups, func(b backupRecord) bool { return b.Number != 0 && first <= b.Number && b.Number <= last })
}

func (p place) Pack(id uint64, number uint32, chunks []layout.ObjectChunk) (layout.Object, func(context.Context) error, error) {
	accounts := p.cloud.accounts()
	if number != 0 {
		a, err := p.account(number)
		if err != nil {
			return layout.Object{}, nil, err
		}
		accounts = []*account{a}
	}
	var first error
	for _, a := range accounts {
		o, send, err := a.pack(id, chunks)
		if err == nil {
			return o, send, nil
		}
		first = cmp.Or(first, err)
	}
	return layout.Object{}, nil, cmp.Or(first, errNoAccount)
}

func (a *account) pack(id uint64, chunks []layout.ObjectChunk) (o layout.Object, send func(context.Context) error, err error) {
	if err := a.take(0); err != nil {
		return o, nil, err
	}
	name := object.NewName()
	encoded, err := object.NewCodec(*a.key.Load(), name).Encode(chunks)
	if err == nil {
		err = a.take(int64(len(encoded)))
	}
	if err != nil {
		return o, nil, err
	}
	o = layout.Object{ID: id, Account: a.number, SizeBytes: int64(len(encoded)), Locator: locator{name: name}.encode()}
	return o, func(ctx context.Context) error { return about(a.name, a.send(ctx, name, encoded)) }, nil
}

// send ends with the Cloud too, as a host's write to a full pool waits for it with no context.
func (a *account) send(ctx context.Context, name object.Name, encoded []byte) (err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(a.cloud.life, cancel)()
	if err = a.cloud.life.Err(); err == nil && !a.claimed.Load() {
		err = a.claim(ctx)
	}
	if err == nil {
		defer a.uploaded.Store(true)
		err = a.home.Store.Put(ctx, a.home.ObjectKey(name), encoded)
	}
	if err != nil && a.cloud.life.Err() != nil {
		return errStopping
	}
	return err
}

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
