package tiering

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/slabd/slabd/internal/turn"
	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/tiering/internal/bucket"
	"github.com/slabd/slabd/tiering/internal/keys"
	"github.com/slabd/slabd/tiering/internal/ranges"
	"github.com/slabd/slabd/tiering/internal/store"
)

// recordedWithin is how soon after Pack the pool is taken to count an object.
const recordedWithin = 5 * time.Second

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

// room counts an account's bytes without asking the pool, which may be the caller.
type room struct {
	mu        sync.Mutex
	usedBytes int64
	// wantedBytes is the size of an object that did not fit.
	wantedBytes int64
	lastTaken   time.Time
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
		ctx, cancel := context.WithTimeout(c.life, a.record().ReadDeadline)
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

// take finds room for a new object. With 0 bytes, it only says whether there is any.
func (a *account) take(bytes int64) error {
	r := a.record()
	if r.Removing {
		return about(a.name, errRemoving)
	}
	if err := a.fault(); err != nil {
		return about(a.name, err)
	}
	a.room.mu.Lock()
	defer a.room.mu.Unlock()
	if r.CapacityBytes > 0 && a.room.usedBytes+cmp.Or(bytes, a.room.wantedBytes, 1) > r.CapacityBytes {
		a.room.wantedBytes = max(a.room.wantedBytes, bytes)
		return about(a.name, refuse(syscall.ENOSPC, "it has reached its capacity of %s: raise that, or add an account", units.FormatSize(r.CapacityBytes)))
	}
	if bytes > 0 {
		a.room.usedBytes += bytes
		a.room.lastTaken = time.Now()
	}
	return nil
}

func (a *account) giveBack(bytes int64) {
	a.room.mu.Lock()
	defer a.room.mu.Unlock()
	a.room.usedBytes = max(0, a.room.usedBytes-bytes)
}

// recount takes over the pool's figure, as far as that can be up to date.
func (a *account) recount() {
	asked := time.Now()
	stored, _, _ := a.cloud.pool.AccountBytes(a.number)
	a.room.mu.Lock()
	defer a.room.mu.Unlock()
	if asked.Sub(a.room.lastTaken) > recordedWithin || stored > a.room.usedBytes {
		a.room.usedBytes = stored
	}
}
