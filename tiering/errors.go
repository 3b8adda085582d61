package tiering

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/keys"
	"github.com/slabd/slabd/tiering/internal/store"
)

var errNoAccount = refuse(layout.ErrNotFound, "the pool has no cloud account: add one with `slabd cloud add`")

// kinded is an error that also matches a kind, without saying so.
type kinded struct{ cause, kind error }

func (k kinded) Error() string   { return k.cause.Error() }
func (k kinded) Unwrap() []error { return []error{k.cause, k.kind} }

func refuse(kind error, format string, args ...any) error {
	return kinded{fmt.Errorf(format, args...), kind}
}

// accountError says which account an error is about.
type accountError struct {
	name  string
	cause error
}

func (e accountError) Error() string { return fmt.Sprintf("account %q: %v", e.name, e.cause) }
func (e accountError) Unwrap() error { return e.cause }

func about(name string, err error) error {
	if _, told := errors.AsType[accountError](err); err == nil || told {
		return err
	}
	return accountError{name, err}
}

func backupError(id string, err error) error { return fmt.Errorf("backup %s: %w", id, err) }

// damaged reports whether an error is about what a store holds, and not about reaching it.
func damaged(err error) bool { return errors.Is(err, keys.ErrAltered) || store.Lost(err) }

// unreadable reports whether an error is about one backup or key, and not about the store.
func unreadable(err error) bool {
	return damaged(err) || errors.Is(err, keys.ErrNewer) || errors.Is(err, layout.ErrInvalid)
}

// cell holds an error that others read.
type cell struct{ err atomic.Pointer[error] }

func (c *cell) set(err error) { c.err.Store(&err) }

func (c *cell) get() error {
	if err := c.err.Load(); err != nil {
		return *err
	}
	return nil
}
