package throttle

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// send has ten connections make ten requests of 1,000 bytes each, and returns how long that took.
func send(limit *Throttle) time.Duration {
	start := time.Now()
	var connections sync.WaitGroup
	for range 10 {
		connections.Go(func() {
			for range 10 {
				limit.Wait(1000)
			}
		})
	}
	connections.Wait()
	return time.Since(start).Round(time.Millisecond)
}

func TestTheTighterLimitHoldsAcrossConnections(t *testing.T) {
	for _, c := range []struct {
		requests, bytes int64
		want            time.Duration
	}{{0, 0, 0}, {100, 0, time.Second - burst}, {100, 50_000, 2*time.Second - burst}, {25, 50_000, 4*time.Second - burst}} {
		synctest.Test(t, func(t *testing.T) {
			limit := new(Throttle)
			limit.Set(c.requests, c.bytes)
			time.Sleep(time.Hour) // It saves up no more than a burst.
			if took := send(limit); took != c.want {
				t.Errorf("%+v: it took %v", c, took)
			}
		})
	}
}

func TestLiftLetsWaitingRequestsGoForGood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limit := new(Throttle)
		limit.Set(0, 1)
		time.AfterFunc(time.Second, limit.Lift)
		if took := send(limit); took != time.Second {
			t.Fatalf("it took %v", took)
		}
		if limit.Set(1, 1); limit.On() {
			t.Fatal("the limits are back")
		}
	})
}

func TestInterruptedRequestsFailAtOnceAndCostNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limit, client, start := new(Throttle), new(Interrupter), time.Now()
		limit.Set(1, 1000)
		var waiting sync.WaitGroup
		for range 100 {
			waiting.Go(func() {
				if limit.Admit(1000, client) {
					t.Error("an interrupted request was admitted")
				}
			})
		}
		synctest.Wait()
		first, second := client.Interrupt(), client.Interrupt()
		waiting.Wait()
		if first(); limit.AdmitBytes(1000, client) || time.Since(start) != 0 {
			t.Errorf("the interruption ended early, or took %v", time.Since(start))
		}
		if second(); !limit.Admit(1000, client) || time.Since(start) != time.Second-burst {
			t.Errorf("the next request failed, or took %v", time.Since(start))
		}
	})
}
