package tiering

import (
	"cmp"
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/slabd/slabd/internal/turn"
	"github.com/slabd/slabd/tiering/internal/bucket"
	"github.com/slabd/slabd/tiering/internal/keys"
	"github.com/slabd/slabd/tiering/internal/ranges"
	"github.com/slabd/slabd/tiering/internal/store"
)

// account is the running state of a record.
type account struct {
	cloud  *Cloud
	number uint32
	name   string
	saved  atomic.Pointer[record]
	home   bucket.Folder
	source ranges.Source
	// key is nil until the key file has been read.
	key atomic.Pointer[keys.Key]

	// work is held for a backup, a restore, and all that deletes more than the pool asks for.
	work turn.Turn
	// guard is held to change the bucket's key or writers.
	guard turn.Turn

	// keyFault and placeFault are outages that the store does not know about.
	keyFault, placeFault      cell
	keyWarning, upkeepFailure cell
	// claimed says that the bucket has had a token since the start, and shared that it has a stranger's.
	claimed, shared atomic.Bool
	// uploaded says that the current token is older than an object.
	uploaded atomic.Bool
	// spared says that Delete has left objects for the sweep.
	spared atomic.Bool
	// removed says that the record is gone.
	removed atomic.Bool

	room             room
	watching, upkeep chore
	// lastSweep is under work, and the rest belongs to watch.
	lastSweep          time.Time
	lastClaim, lastKey time.Time
	wasOut             bool
}

func (c *Cloud) newAccount(r *record) (*account, error) {
	to, err := store.Open(r.location())
	if err != nil {
		return nil, err
	}
	a := &account{
		cloud: c, number: r.Number, name: r.Name, work: turn.New(), guard: turn.New(),
		home: bucket.Folder{Store: store.NewSteady(r.tuning(to)), Pool: c.id},
	}
	a.saved.Store(r)
	a.source.Get = func(key string, span store.Span) ([]byte, error) {
		ctx, cancel := context.WithTimeout(c.life, c.options.ReadDeadline)
		defer cancel()
		return a.home.Store.Get(ctx, key, span)
	}
	return a, nil
}

func (a *account) record() *record   { return a.saved.Load() }
func (a *account) log() *slog.Logger { return a.cloud.log.With("account", a.name) }

func (a *account) folder(pool string) bucket.Folder {
	return bucket.Folder{Store: a.home.Store, Pool: pool}
}

// fault is why the account is out.
func (a *account) fault() error {
	return cmp.Or(a.keyFault.get(), a.home.Store.Outage(), a.placeFault.get())
}

// working takes the account's turn, once it is known to be usable.
func (a *account) working(ctx context.Context, work func() error) error {
	return about(a.name, a.work.Take(ctx, func() error {
		if a.removed.Load() {
			return errRemoved
		}
		if err := a.check(ctx); err != nil {
			return err
		}
		return work()
	}))
}

// check finds out whether the account works, and ends its outage if it does.
func (a *account) check(ctx context.Context) error {
	if err := a.checkKey(ctx); err != nil {
		return err
	}
	a.placeFault.set(nil)
	if err := a.claim(ctx); err != nil || a.home.Store.Outage() == nil {
		return err
	}
	return a.home.Probe(ctx)
}

// tidyTime bounds the cleaning after a failure. The background does what is left.
const tidyTime = 3 * time.Second

func (a *account) tidy(ctx context.Context, work func(context.Context) error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), tidyTime)
	defer cancel()
	if err := work(ctx); err != nil {
		a.log().Warn("leftovers stay until the store can be reached", "cause", err)
	}
}
