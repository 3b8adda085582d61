package store

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// scripted is a Store whose Puts go as a function says.
type scripted struct {
	Store
	put func() error
}

func (s scripted) Put(context.Context, string, []byte) (bool, error) { return true, s.put() }

func TestAMinuteOfSlowDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const uploads = 32
		began := time.Now()
		var attempts sync.Map
		s := NewSteady(Tuning{TrustChecksum: true, Store: scripted{put: func() error {
			if attempts.Store(time.Now(), nil); time.Since(began) < time.Minute {
				return new(s3Store).explainCode("SlowDown", "", "write to")
			}
			return nil
		}}})
		var all sync.WaitGroup
		for range uploads {
			all.Go(func() {
				if err := s.Put(t.Context(), "key", nil); err != nil {
					t.Error(err)
				}
			})
		}
		all.Wait()
		instants := int64(0)
		attempts.Range(func(_, _ any) bool { instants++; return true })
		if puts := s.Counts().Puts; puts > 40*uploads || instants < puts-2*uploads || s.Outage() != nil {
			t.Errorf("%d attempts at %d instants; outage: %v", puts, instants, s.Outage())
		}
	})
}

func TestOutageShowsEarlyAndEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		failure := errors.New("away")
		s := NewSteady(Tuning{TrustChecksum: true, Store: scripted{put: func() error { return failure }}})
		result := make(chan error)
		go func() { result <- s.Put(t.Context(), "key", nil) }()
		time.Sleep(3 * outageAfter)
		if !errors.Is(s.Outage(), failure) || !errors.Is(<-result, failure) || s.ReadOutage() != nil {
			t.Fatal(s.Outage())
		}
		failure = nil
		must(t, s.Put(t.Context(), "key", nil))
		must(t, s.Outage())
	})
}

func TestUploadsArePaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := NewSteady(Tuning{TrustChecksum: true, UploadBytesPerSecond: 1 << 20, Store: scripted{put: func() error { return nil }}})
		began := time.Now()
		for range 5 {
			must(t, s.Put(t.Context(), "key", make([]byte, 2<<20)))
		}
		if took := time.Since(began).Round(time.Second); took != 10*time.Second {
			t.Errorf("10 MiB took %v", took)
		}
	})
}
