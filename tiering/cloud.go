package tiering

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/slabd/slabd/internal/turn"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/ranges"
)

// DefaultReadDeadline ends a read before the 30 s after which Linux starts error recovery.
const DefaultReadDeadline = 25 * time.Second

// Options steer Open.
type Options struct {
	// DefaultKeyFile is for a first account that is given none.
	DefaultKeyFile string
	// ReadDeadline is how long a read waits for a store before it fails, or 0 for the default.
	ReadDeadline time.Duration
	Log          *slog.Logger
}

// Cloud is a pool's accounts. Its methods may be called concurrently. Errors
// that are the caller's to mend match layout.ErrInvalid, ErrNotFound or ErrExists.
type Cloud struct {
	pool    *layout.Pool
	id      string
	options Options
	log     *slog.Logger
	reader  ranges.Reader
	// life ends the reads and uploads that have no caller's context.
	life context.Context
	end  context.CancelFunc

	// admin is held to add an account or to change one's place or key.
	admin  turn.Turn
	saveMu sync.Mutex
	note   atomic.Pointer[note]

	scheduled chore
	// scheduleFailure is why the last scheduled backup failed.
	scheduleFailure cell
}

// Open loads a pool's accounts and connects the pool to them. It makes no
// request, so no outage stops it.
func Open(pool *layout.Pool, o Options) (*Cloud, error) {
	n, err := decodeNote(pool.PoolNote(noteKey))
	if err != nil {
		return nil, err
	}
	o.ReadDeadline = cmp.Or(o.ReadDeadline, DefaultReadDeadline)
	c := &Cloud{pool: pool, id: pool.ID(), options: o, log: cmp.Or(o.Log, slog.Default()), admin: turn.New()}
	c.life, c.end = context.WithCancel(context.Background())
	c.note.Store(n)
	for _, r := range n.Accounts {
		if r.live, err = c.newAccount(r); err != nil {
			return nil, about(r.Name, err)
		}
	}
	for _, a := range c.accounts() {
		a.recount()
		a.keyFault.set(a.unlock())
		// A pool that cannot be written must still be read.
		if err := a.newToken(); err != nil {
			a.log().Warn("cannot record the start", "cause", err)
		}
	}
	pool.UseCloud(place{c})
	return c, nil
}

// Close fails the reads and uploads that wait for a store, and all later ones, so that a server can stop promptly.
func (c *Cloud) Close() { c.end() }

// accounts lists the accounts, best first.
func (c *Cloud) accounts() (accounts []*account) {
	for _, r := range c.note.Load().Accounts {
		accounts = append(accounts, r.live)
	}
	return accounts
}

// named lists the account with a name, or with none all of them.
func (c *Cloud) named(name string) ([]*account, error) {
	all := c.accounts()
	if len(all) == 0 {
		return nil, errNoAccount
	}
	if name == "" {
		return all, nil
	}
	for _, a := range all {
		if a.name == name {
			return []*account{a}, nil
		}
	}
	return nil, refuse(layout.ErrNotFound, "there is no account %q: `slabd cloud list` shows them", name)
}

// find is named, for a command that is about one account.
func (c *Cloud) find(name string) (*account, error) {
	accounts, err := c.named(name)
	if err != nil {
		return nil, err
	}
	if len(accounts) > 1 {
		return nil, refuse(layout.ErrInvalid, "there are several accounts: name one")
	}
	return accounts[0], nil
}
