package turn

import (
	"context"
	"errors"
	"io"
	"testing"
	"testing/synctest"
)

func TestEndedContextGetsNoTurn(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for range 100 {
		if err := New().Take(ctx, func() error { return io.EOF }); !errors.Is(err, context.Canceled) {
			t.Fatal(err)
		}
	}
}

func TestWaitersTakeTurnsOrGiveUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		turn, results := New(), make(chan error, 2)
		wait := func(ctx context.Context) { results <- turn.Take(ctx, func() error { return io.EOF }) }
		err := turn.Take(t.Context(), func() error {
			ctx, cancel := context.WithCancel(t.Context())
			go wait(ctx)
			go wait(t.Context())
			if synctest.Wait(); len(results) > 0 {
				t.Error("two have the turn at once")
			}
			cancel()
			return <-results
		})
		if !errors.Is(err, context.Canceled) {
			t.Errorf("the one who gave up got %v", err)
		}
		if err := <-results; !errors.Is(err, io.EOF) {
			t.Errorf("the one who waited got %v", err)
		}
	})
}
