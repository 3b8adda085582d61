package tiering

// A copy of a pool's devices has the pool's ID, and so its folder, and needs
// objects that the other may be done with. A pool that has been rolled back is
// such a copy. To find out, a pool keeps a random token in its folder, and takes
// a new one at each start and after uploads. A token is in the note before it
// is in the bucket, so one that the note lacks is from another history.

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"slices"

	"github.com/slabd/slabd/tiering/internal/bucket"
)

const (
	// keptTokens are remembered after their removal, as a PUT that timed out may land late.
	keptTokens = 4
	// maxTokens bounds those of starts that never reached the store.
	maxTokens = 32
)

var (
	errElsewhere = errors.New("it holds nothing of this pool: check its URL and endpoint; if it was emptied, `slabd cloud claim` starts it afresh")
	errShared    = errors.New("a copy of this pool has used it, or this pool was rolled back, so nothing is deleted there: if no copy is in use, run `slabd cloud claim`")
)

func (a *account) newToken() error {
	return a.update(func(r *record) {
		if len(r.Tokens) < maxTokens {
			r.Tokens = append(r.Tokens, rand.Text())
		}
	})
}

// checkPlace makes sure that a folder is the pool's, and not an empty one at the same address.
func (a *account) checkPlace(ctx context.Context, f bucket.Folder) error {
	exists, err := f.Exists(ctx)
	if err == nil && !exists {
		err = errElsewhere
		if f == a.home {
			a.placeFault.set(err)
		}
	}
	return err
}

// claim puts the current token, removes earlier ones, and looks for strangers.
func (a *account) claim(ctx context.Context) error {
	return a.guard.Take(ctx, func() error {
		if a.removed.Load() {
			return errRemoved
		}
		writers, err := a.home.Writers(ctx)
		if err == nil && len(writers) == 0 {
			err = a.checkPlace(ctx, a.home)
		}
		if err != nil {
			return err
		}
		tokens := a.record().Tokens
		current, earlier := tokens[len(tokens)-1], tokens[:len(tokens)-1]
		if _, there := writers[current]; !there {
			if err := a.home.PutWriter(ctx, current); err != nil {
				return err
			}
		}
		delete(writers, current)
		earlier = slices.DeleteFunc(slices.Clone(earlier), func(token string) bool {
			_, there := writers[token]
			delete(writers, token)
			return !there
		})
		if shared := len(writers) > 0; a.shared.Swap(shared) != shared && shared {
			a.log().Warn(errShared.Error())
		}
		a.claimed.Store(true)
		return a.home.RemoveWriters(ctx, earlier...)
	})
}

// renewClaim takes a new token if the pool has uploaded since the last.
func (a *account) renewClaim(ctx context.Context) error {
	if a.uploaded.Swap(false) {
		if err := a.newToken(); err != nil {
			a.uploaded.Store(true)
			return err
		}
	}
	removed := len(a.record().Tokens) - keptTokens
	if err := a.claim(ctx); err != nil || removed <= keptTokens {
		return err
	}
	return a.update(func(r *record) { r.Tokens = r.Tokens[removed:] })
}

// Claim declares that no copy of this pool uses an account, so that deleting
// resumes there. It also takes up an account that has been emptied.
func (c *Cloud) Claim(ctx context.Context, name string) error {
	a, err := c.find(name)
	if err != nil {
		return err
	}
	err = a.guard.Take(ctx, func() error {
		if err := a.home.Store.Tuning().Store.Prepare(ctx); err != nil {
			return err
		}
		writers, err := a.home.Writers(ctx)
		if err != nil {
			return err
		}
		tokens := a.record().Tokens
		if err := a.home.PutWriter(ctx, tokens[len(tokens)-1]); err != nil {
			return err
		}
		delete(writers, tokens[len(tokens)-1])
		return a.home.RemoveWriters(ctx, slices.Collect(maps.Keys(writers))...)
	})
	if err != nil {
		return about(a.name, err)
	}
	a.spared.Store(true)
	return about(a.name, a.check(ctx))
}
