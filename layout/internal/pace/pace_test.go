package pace

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

// work does 100 pieces of 1 MiB that take 10 ms each, and returns how long that took.
func work(t *testing.T, p *Pacer) time.Duration {
	t.Helper()
	start := time.Now()
	for range 100 {
		done, err := p.Begin(t.Context(), 1<<20)
		if err != nil {
			t.Fatal(err)
		}
		time.Sleep(10 * time.Millisecond)
		done()
	}
	return time.Since(start)
}

func pacer(rate int64, requestsPerSecond float64) *Pacer {
	start := time.Now()
	return &Pacer{
		Rate:     func() int64 { return rate },
		Requests: func() uint64 { return uint64(time.Since(start).Seconds() * requestsPerSecond) },
	}
}

func TestPace(t *testing.T) {
	for _, c := range []struct {
		name              string
		rate              int64
		requestsPerSecond float64
		least, most       float64 // seconds
	}{
		{"flat out while hosts are quiet", 0, 2, 1, 1},
		{"resting while they are busy", 0, 1000, 4.3, 4.5},
		{"at the rate that was set, whatever hosts do", 50 << 20, 1000, 1.95, 2},
	} {
		synctest.Test(t, func(t *testing.T) {
			if took := work(t, pacer(c.rate, c.requestsPerSecond)).Seconds(); took < c.least || took > c.most {
				t.Errorf("%s: it took %v s", c.name, took)
			}
		})
	}
}

func TestWaitEndsWithItsContextOrARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, start := pacer(1<<20, 0), time.Now()
		begin := func() error {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			_, err := p.Begin(ctx, 1<<30)
			return err
		}
		if first, second := begin(), begin(); first != nil || !errors.Is(second, context.DeadlineExceeded) {
			t.Fatal(first, second)
		}
		p.Restart()
		if err := begin(); err != nil || time.Since(start) != time.Second {
			t.Fatal(err, time.Since(start))
		}
	})
}
