package tiering

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/bucket"
	"github.com/slabd/slabd/tiering/internal/keys"
	"github.com/slabd/slabd/tiering/internal/object"
	"github.com/slabd/slabd/tiering/internal/ranges"
	"github.com/slabd/slabd/tiering/internal/store"
)

// readPause is how long a read rests when the store has refused it outright.
const readPause = 250 * time.Millisecond

var errStopping = errors.New("the server is stopping")

// target is an object that can be read.
type target struct {
	folder bucket.Folder
	name   object.Name
	codec  object.Codec
}

func (t target) key() string { return t.folder.ObjectKey(t.name) }

// resolve finds an object of the pool that has a folder, a key and loans.
func resolve(o layout.Object, folder bucket.Folder, key keys.Key, loans []bucket.Loan) (target, error) {
	l, err := locatorOf(o)
	if err == nil && l.loan != 0 {
		i := slices.IndexFunc(loans, func(loan bucket.Loan) bool { return loan.Number == l.loan })
		if i < 0 {
			return target{}, fmt.Errorf("object %s is of a backup that is no longer pinned", l.name)
		}
		folder.Pool = loans[i].Pool
		key, err = loans[i].Key(key)
	}
	return target{folder, l.name, object.NewCodec(key, l.name)}, err
}

func (a *account) resolve(o layout.Object) (target, error) {
	key, err := a.poolKey()
	if err != nil {
		return target{}, err
	}
	return resolve(o, a.home, key, a.record().Loans)
}

func (t target) fetch(ctx context.Context) (chunks []layout.ObjectChunk, err error) {
	err = t.folder.Store.Load(ctx, t.key(), func(stored []byte) (err error) {
		chunks, err = t.codec.Decode(stored)
		return err
	})
	return chunks, err
}

// judge tells a lost object from a store that is not the one that it was.
func (a *account) judge(ctx context.Context, t target, err error) error {
	if errors.Is(err, store.ErrMissing) {
		if err := a.checkPlace(ctx, a.home); err != nil {
			return err
		}
	}
	if damaged(err) {
		return refuse(layout.ErrObjectLost, "object %s: %w", t.key(), err)
	}
	return err
}

func (p place) Read(o layout.Object, blocks []layout.ObjectBlock) error {
	a, err := p.account(o.Account)
	if err != nil {
		return err
	}
	deadline := p.cloud.options.ReadDeadline
	ctx, cancel := context.WithTimeout(p.cloud.life, deadline)
	defer cancel()
	var cause error
	for ctx.Err() == nil {
		t, err := a.resolve(o)
		if err == nil {
			err = a.judge(ctx, t, p.cloud.reader.Read(ctx, ranges.Object{Source: &a.source, Key: t.key()}, t.codec, blocks))
		}
		if err == nil || errors.Is(err, layout.ErrObjectLost) || errors.Is(err, keys.ErrNewer) {
			return about(a.name, err)
		}
		if !errors.Is(err, context.DeadlineExceeded) {
			cause = err
		}
		select {
		case <-time.After(readPause):
		case <-ctx.Done():
		}
	}
	if p.cloud.life.Err() != nil {
		return about(a.name, errStopping)
	}
	// The cause is only quoted: a store that is out of space is not a pool that is.
	why := cmp.Or(cause, a.fault(), errors.New("the store does not answer")).Error()
	return about(a.name, fmt.Errorf("a read failed after %s: %s", units.FormatDuration(deadline), why))
}

func (p place) ReadAhead(o layout.Object, first, last layout.Extent) bool {
	a, err := p.account(o.Account)
	if err != nil || a.home.Store.ReadOutage() != nil {
		return false
	}
	t, err := a.resolve(o)
	return err == nil && p.cloud.reader.ReadAhead(ranges.Object{Source: &a.source, Key: t.key()}, first, last)
}

func (p place) Fetch(ctx context.Context, o layout.Object) ([]layout.ObjectChunk, error) {
	a, err := p.account(o.Account)
	if err != nil {
		return nil, err
	}
	t, err := a.resolve(o)
	if err != nil {
		return nil, about(a.name, err)
	}
	chunks, err := t.fetch(ctx)
	return chunks, about(a.name, a.judge(ctx, t, err))
}
