// Package turn has a lock that one can stop waiting for.
package turn

import "context"

// Turn is held by one caller of Take at a time. Make it with New.
type Turn struct{ held chan struct{} }

// New returns a turn that nobody has.
func New() Turn { return Turn{make(chan struct{}, 1)} }

// Take runs work when nobody else has the turn, unless ctx ends first.
func (t Turn) Take(ctx context.Context, work func() error) error {
	// A select chooses at random, so a loop over a free turn would outlive its context.
	if err := ctx.Err(); err != nil {
		return err
	}
	select {
	case t.held <- struct{}{}:
		defer func() { <-t.held }()
		return work()
	case <-ctx.Done():
		return ctx.Err()
	}
}
