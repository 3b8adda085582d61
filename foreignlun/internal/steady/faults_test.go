package steady

import (
	"bytes"
	"errors"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/slabd/slabd/foreignlun/internal/peer"
	"github.com/slabd/slabd/foreignlun/internal/pipeline"
	"github.com/slabd/slabd/internal/nbdtest"
)

var page = nbdtest.Noise(9, pageBytes)

// once runs a hook before the next operation of one kind.
func (r rig) once(kind peer.Operation, hook func() error) {
	var done atomic.Bool
	r.server.Before(func(op peer.Operation) error {
		if op == kind && !done.Swap(true) {
			return hook()
		}
		return nil
	})
}

func (r rig) restart() {
	r.server.Kill()
	r.server.Start()
	time.Sleep(time.Second)
}

func wantKind(t *testing.T, err, kind error) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("want %q, got %v", kind, err)
	}
}

func TestSyncFailsOnceAfterACacheWasLost(t *testing.T) {
	eachProtocol(t, true, func(t *testing.T, r rig) {
		for _, writesOn := range []bool{false, true} {
			must(t, r.Write(page, 0))
			if r.restart(); writesOn {
				must(t, r.Write(page, 8*kib))
			}
			wantKind(t, r.Present(), errLostWrites)
			wantKind(t, r.Sync(), errLostWrites)
			must(t, r.Sync())
		}
		must(t, r.Write(page, 0))
		must(t, r.Sync())
		r.restart()
		must(t, r.Present())
		must(t, r.Sync())
		expect(t, r.Disk, 0, page)

		must(t, r.Zero(0, pageBytes))
		r.once(peer.Flush, func() error { r.restart(); return nil })
		wantKind(t, r.Sync(), errLostWrites)
		time.Sleep(2 * time.Second)
	})
}

func TestADiskThatTakesOverAnswersForOldWrites(t *testing.T) {
	eachProtocol(t, true, func(t *testing.T, r rig) {
		must(t, r.Write(page, 0))
		must(t, r.Close())
		next, err := r.Open(t.Context(), r.target)
		must(t, err)
		wantKind(t, next.Sync(), errLostWrites)
		must(t, next.Close())
	})
}

func TestAWriteCutOffIsSentAgainOrFails(t *testing.T) {
	eachProtocol(t, true, func(t *testing.T, r rig) {
		r.once(peer.Write, func() error { r.server.Kill(); r.server.Start(); return syscall.EIO })
		must(t, r.Write(page, 0))
		must(t, r.Sync())
		if !bytes.HasPrefix(r.server.Durable(), page) {
			t.Error("the write was called done, and is not there")
		}
		r.once(peer.Write, func() error { r.server.Kill(); return nil })
		wantError(t, r.Write(page, 8*kib), "refused")
	})
}

func TestAnAwaySourceFailsAtOnceAndComesBack(t *testing.T) {
	eachProtocol(t, false, func(t *testing.T, r rig) {
		r.server.Kill()
		time.Sleep(time.Minute)
		began := time.Now()
		wantError(t, r.Read(make([]byte, 512), 0), "it: connection refused")
		if wantError(t, r.Status(), "refused"); time.Since(began) > 0 {
			t.Errorf("failing took %v", time.Since(began))
		}
		r.server.Start()
		time.Sleep(mostPause)
		synctest.Wait()
		must(t, r.Status())
		expect(t, r.Disk, 0, r.contents)
	})
}

func TestASilentSourceTimesOut(t *testing.T) {
	eachProtocol(t, false, func(t *testing.T, r rig) {
		thaw := make(chan struct{})
		r.server.Before(func(peer.Operation) error { <-thaw; return nil })
		began := time.Now()
		wantError(t, r.Read(make([]byte, 512), 0), "no answer")
		if waited := time.Since(began); waited > pipeline.SilenceLimit+grace+time.Second {
			t.Errorf("the first failure took %v", waited)
		}
		began = time.Now()
		for range 100 {
			wantError(t, r.Read(make([]byte, 512), 0), "answer")
		}
		if time.Since(began) > 0 {
			t.Errorf("later failures took %v", time.Since(began))
		}
		close(thaw)
		time.Sleep(time.Minute)
		expect(t, r.Disk, 0, r.contents)
	})
}

func TestAStalledWriteCannotLandOnANewerOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, thaw := newRig(t, peer.NBD{Flags: peer.NBDFlags}, true), make(chan struct{})
		r.once(peer.Write, func() error { <-thaw; return nil })
		wantError(t, r.Write(make([]byte, pageBytes), 0), "no answer within 15s")
		time.Sleep(time.Hour)
		wantError(t, r.Write(page, 0), "may yet carry out a write")
		close(thaw)
		synctest.Wait()
		r.restart()
		must(t, r.Write(page, 0))
		expect(t, r.Disk, 0, page)
	})
}

func TestRequestsAreUnderWayTogether(t *testing.T) {
	eachProtocol(t, true, func(t *testing.T, r rig) {
		r.server.Before(func(peer.Operation) error { time.Sleep(time.Millisecond); return nil })
		began := time.Now()
		var readers sync.WaitGroup
		for i := range 32 {
			readers.Go(func() {
				if err := r.Read(make([]byte, 512), int64(i)*512); err != nil {
					t.Error(err)
				}
			})
		}
		if readers.Wait(); time.Since(began) != time.Millisecond {
			t.Errorf("32 reads of 1 ms took %v", time.Since(began))
		}
	})
}

func TestErrorsOfTheSourceReachTheCaller(t *testing.T) {
	eachProtocol(t, true, func(t *testing.T, r rig) {
		r.once(peer.Read, func() error { return syscall.EIO })
		wantError(t, r.Read(make([]byte, 512), 0), "error")
		r.once(peer.Write, func() error { return syscall.ENOSPC })
		wantKind(t, r.Write(page, 0), syscall.ENOSPC)
		must(t, r.Write(page, 0))
		r.once(peer.Flush, func() error { return syscall.EIO })
		wantError(t, r.Sync(), "error")
		must(t, r.Status())
	})
}

func TestAnotherDiskIsNotUsed(t *testing.T) {
	for _, writable := range []bool{false, true} {
		eachProtocol(t, writable, func(t *testing.T, r rig) {
			if writable {
				must(t, r.Write(nbdtest.Noise(4, len(r.contents)), 0))
				must(t, r.Sync())
			}
			own := r.server.Durable()
			for words, other := range map[string][]byte{"it had 262144 bytes, and has 4096": page, "contents": nbdtest.Noise(5, len(own))} {
				r.server.Replace(other)
				r.restart()
				time.Sleep(mostPause)
				for range 3 {
					wantError(t, r.Write(own, 0), "")
					wantError(t, r.Read(make([]byte, 512), 0), words)
					time.Sleep(time.Second)
				}
				if wantKind(t, r.Status(), ErrChanged); !bytes.Equal(r.server.Durable(), other) {
					t.Error("the other disk was written")
				}
			}
			r.server.Replace(own)
			time.Sleep(2 * mostPause)
			expect(t, r.Disk, 0, own)
		})
	}
}

func TestUnitAttentions(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var name atomic.Value
		name.Store("original")
		r := newRig(t, peer.ISCSI{Unit: peer.Unit{Name: func() string { return name.Load().(string) }}}, true)
		const lunsChanged, reset peer.Sense = 0x063f0e, 0x062900
		for sense, want := range map[peer.Sense]error{peer.Busy: nil, lunsChanged: nil, reset: errLostWrites} {
			must(t, r.Write(page, 0))
			r.once(peer.Read, func() error { return sense })
			expect(t, r.Disk, 8*kib, r.contents[8*kib:])
			wantKind(t, r.Sync(), want)
		}
		name.Store("stranger")
		r.once(peer.Write, func() error { return lunsChanged })
		wantKind(t, r.Write(page, 0), ErrChanged)
		wantError(t, r.Status(), "it was naa.6f726967696e616c, and is naa.737472616e676572")
	})
}
