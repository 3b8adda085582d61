package layout

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/slabd/slabd/raid"
)

// Kinds of error, for errors.Is. A lack of room matches syscall.ENOSPC.
var (
	ErrNotFound = errors.New("not found")
	ErrExists   = errors.New("exists already")
	ErrInvalid  = errors.New("invalid")
	ErrAttached = errors.New("attached")
	// ErrHasSnapshots refuses to delete a volume without its snapshots.
	ErrHasSnapshots = errors.New("has snapshots")
	// ErrDataLoss refuses a pool that Options.Force would open.
	ErrDataLoss = raid.ErrDataLoss
)

var (
	errClosed     = errors.New("the pool is closed")
	errDeleted    = errors.New("it has been deleted")
	errTooManyOps = refuse(ErrInvalid, "these are too many volumes at once for the journal of a pool this small: name fewer")
	errNoSpace    = refuse(syscall.ENOSPC, "no space in the pool: delete a snapshot or a volume, or trim one")
	errHost       = refuse(syscall.ENOSPC, "no space in the file system under the pool's devices: free some, or trim a volume")
)

// refusal is a message for users that matches a kind without repeating it.
type refusal struct {
	kind    error
	message string
}

func refuse(kind error, format string, args ...any) error {
	return &refusal{kind, fmt.Sprintf(format, args...)}
}

func (r *refusal) Error() string { return r.message }
func (r *refusal) Unwrap() error { return r.kind }
