package tiering

import (
	"cmp"
	"sync"
	"syscall"
	"time"

	"github.com/slabd/slabd/internal/units"
)

// recordedWithin is how soon after Pack the pool is taken to count an object.
const recordedWithin = 5 * time.Second

// room counts an account's bytes without asking the pool, which may be the caller.
type room struct {
	mu        sync.Mutex
	usedBytes int64
	// wantedBytes is the size of an object that did not fit.
	wantedBytes int64
	lastTaken   time.Time
}

// take finds room for a new object. With 0 bytes, it only says whether there is any.
func (a *account) take(bytes int64) error {
	r := a.record()
	if r.Removing {
		return about(a.name, errRemoving)
	}
	if err := a.fault(); err != nil {
		return about(a.name, err)
	}
	a.room.mu.Lock()
	defer a.room.mu.Unlock()
	if r.CapacityBytes > 0 && a.room.usedBytes+cmp.Or(bytes, a.room.wantedBytes, 1) > r.CapacityBytes {
		a.room.wantedBytes = max(a.room.wantedBytes, bytes)
		return about(a.name, refuse(syscall.ENOSPC, "it has reached its capacity of %s: raise that, or add an account", units.FormatSize(r.CapacityBytes)))
	}
	if bytes > 0 {
		a.room.usedBytes += bytes
		a.room.lastTaken = time.Now()
	}
	return nil
}

func (a *account) giveBack(bytes int64) {
	a.room.mu.Lock()
	defer a.room.mu.Unlock()
	a.room.usedBytes = max(0, a.room.usedBytes-bytes)
}

// recount takes over the pool's figure, as far as that can be up to date.
func (a *account) recount() {
	asked := time.Now()
	stored, _, _ := a.cloud.pool.AccountBytes(a.number)
	a.room.mu.Lock()
	defer a.room.mu.Unlock()
	if asked.Sub(a.room.lastTaken) > recordedWithin || stored > a.room.usedBytes {
		a.room.usedBytes = stored
	}
}
