package tiering

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/bucket"
	"github.com/slabd/slabd/tiering/internal/keys"
)

const (
	noteKey     = "cloud accounts"
	noteVersion = 1
	maxBackups  = 250
	// upkeepBytes of the note are kept for tokens and the times of backups, so that deleting never lacks room.
	upkeepBytes = 32 << 10
)

var (
	errRemoved  = refuse(layout.ErrNotFound, "it has been removed")
	errNoteFull = refuse(layout.ErrInvalid, "the pool's record of its cloud accounts is full: "+
		"delete backups, fetch or delete restored volumes and run `slabd gc`, or name fewer volumes in the schedule")
)

// note is all that is kept in the pool, as JSON. One that has been published is never changed.
type note struct {
	Version int `json:"version"`
	// Accounts are best first.
	Accounts []*record `json:"accounts"`
	Schedule Schedule  `json:"schedule,omitzero"`
	// No number is used twice.
	LastAccount uint32 `json:"last_account"`
	LastBackup  uint32 `json:"last_backup"`
	LastLoan    uint32 `json:"last_loan"`
}

// record is an account.
type record struct {
	Number uint32 `json:"number"`
	Name   string `json:"name"`
	Settings
	// Key is the pool key under the master key. KeyUnsent says that the bucket may have an older wrapping.
	Key       keys.Wrapped `json:"key"`
	KeyUnsent bool         `json:"key_unsent,omitempty"`
	// Tokens are those that this pool may have left in the bucket. The last is the current one.
	Tokens []string `json:"tokens"`
	// Abandoning says of an account that is being removed that its store is to be left as it is.
	Removing   bool           `json:"removing,omitempty"`
	Abandoning bool           `json:"abandoning,omitempty"`
	Backups    []backupRecord `json:"backups,omitempty"`
	Loans      []bucket.Loan  `json:"loans,omitempty"`
	Clearings  []clearing     `json:"clearings,omitempty"`

	live *account
}

// backupRecord is one of this pool's backups, from before it is begun until its files are gone.
type backupRecord struct {
	ID string `json:"id"`
	// Number is 0 if the pool's objects are not marked for it. See strays.
	Number uint32 `json:"n,omitempty"`
	// Taken is 0 until it has a manifest, and Going until it has been marked. Both are Unix times.
	Taken     int64 `json:"taken,omitempty"`
	Going     int64 `json:"going,omitempty"`
	Scheduled bool  `json:"scheduled,omitempty"`
}

func decodeNote(encoded []byte) (*note, error) {
	n := &note{Version: noteVersion}
	if encoded == nil {
		return n, nil
	}
	err := json.Unmarshal(encoded, n)
	if n.Version > noteVersion {
		err = keys.ErrNewer
	}
	if err != nil {
		return nil, fmt.Errorf("the pool's record of its cloud accounts: %w", err)
	}
	return n, nil
}

func (n *note) account(number uint32) *record {
	for _, r := range n.Accounts {
		if r.Number == number {
			return r
		}
	}
	return nil
}

func (r *record) backup(id string) *backupRecord {
	if i := slices.IndexFunc(r.Backups, func(b backupRecord) bool { return b.ID == id }); i >= 0 {
		return &r.Backups[i]
	}
	return nil
}

// update changes a copy of the note, makes that durable, and publishes it.
func (c *Cloud) update(change func(*note) error) error {
	return c.save(layout.MaxPoolNoteBytes, change)
}

// extend is update, for what a user adds.
func (c *Cloud) extend(change func(*note) error) error {
	return c.save(layout.MaxPoolNoteBytes-upkeepBytes, change)
}

func (c *Cloud) save(limitBytes int, change func(*note) error) error {
	c.saveMu.Lock()
	defer c.saveMu.Unlock()
	n := *c.note.Load()
	n.Accounts = slices.Clone(n.Accounts)
	for i, old := range n.Accounts {
		r := *old
		r.Tokens, r.Backups, r.Loans, r.Clearings = slices.Clone(r.Tokens), slices.Clone(r.Backups), slices.Clone(r.Loans), slices.Clone(r.Clearings)
		n.Accounts[i] = &r
	}
	if err := change(&n); err != nil {
		return err
	}
	slices.SortFunc(n.Accounts, func(a, b *record) int {
		return cmp.Or(cmp.Compare(a.Priority, b.Priority), cmp.Compare(a.Number, b.Number))
	})
	encoded, err := json.Marshal(&n)
	if err != nil {
		return err
	}
	if len(encoded) > limitBytes && len(encoded) > len(c.pool.PoolNote(noteKey)) {
		return errNoteFull
	}
	if err := c.pool.SetPoolNote(noteKey, encoded); err != nil {
		return err
	}
	for _, r := range n.Accounts {
		r.live.saved.Store(r)
	}
	c.note.Store(&n)
	return nil
}

// update is Cloud.update for one account.
func (a *account) update(change func(*record)) error {
	return a.cloud.update(func(n *note) error {
		r := n.account(a.number)
		if r == nil {
			return errRemoved
		}
		change(r)
		return nil
	})
}

// waited reports whether the retention time has passed since a Unix time, which may be up to a second early.
func (r *record) waited(since int64) bool {
	return r.Retention == 0 || time.Since(time.Unix(since+1, 0)) >= r.Retention
}
