package layout

import (
	"context"
	"math"
	"time"
)

// undiscardedLimitBytes is how much freed space thin devices keep under load.
const undiscardedLimitBytes = 2 << 30

// housekeeper deletes, moves and discards, the more thoroughly the idler the hosts are.
type housekeeper struct {
	pool    *Pool
	changes uint64
	busyAt  time.Time
	// restedAt is the count of changes at which nothing was left to do.
	restedAt uint64
	rested   bool
}

func (h *housekeeper) idle() bool {
	if now := locked(h.pool, func() uint64 { return h.pool.background.changes }); now != h.changes {
		h.changes, h.busyAt = now, time.Now()
	}
	return time.Since(h.busyAt) >= 5*tick
}

func (h *housekeeper) work(ctx context.Context) error {
	p := h.pool
	if err := p.finishDeletes(ctx, nil); err != nil {
		return err
	}
	if h.idle(); !h.rested || h.restedAt != h.changes {
		if err := h.move(ctx); err != nil {
			return err
		}
	}
	if h.idle() || p.raid.HostFull() || p.raid.UndiscardedBytes() > undiscardedLimitBytes {
		return p.tendDevices(ctx)
	}
	return p.keepReserve()
}

func (h *housekeeper) move(ctx context.Context) (err error) {
	p := h.pool
	activity, start := p.background.begin("mover", "", 0), p.mover.movedBytes.Load()
	defer activity.end()
	for moved := true; moved && err == nil && ctx.Err() == nil && locked(p, p.volumes.nextDeleted) == nil; {
		activity.done.Store(p.mover.movedBytes.Load() - start)
		activity.expect(p.mover.backlogBytes.Load())
		if b := locked(p, p.budget); b.headroom < b.lowWater {
			moved, err = p.makeHeadroom(ctx, func(b budget) int64 { return b.lowWater })
			continue
		}
		idle, want := h.idle(), mostlyDead
		if idle {
			want = halfDead
		}
		moved, err = p.moveWithRoom(want, math.MaxUint64)
		h.rested, h.restedAt = idle && !moved && err == nil, h.changes
	}
	return err
}
