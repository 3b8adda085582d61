package layout

import (
	"context"
	"errors"
	"math"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	tick = time.Second
	// pointInterval bounds how long an unflushed write stays in memory only.
	pointInterval = 10 * time.Second
	// Under load, freed space is dealt with once there is this much of it.
	retiredLimitBytes     = 128 << 20
	undiscardedLimitBytes = 2 << 30
)

// background runs the work that requests would otherwise have to wait for.
type background struct {
	slabs, points, moves, rebase, upkeep, measures, realign, sources signal
	// changes counts admitted steps, and reads the others, to tell when hosts are idle. Guarded by Pool.mu.
	changes, reads uint64

	cancel  context.CancelFunc
	running sync.WaitGroup

	mu         sync.Mutex
	activities []*activity
}

// signal wakes a worker. It is nil, and does nothing, when there are no workers.
type signal chan struct{}

func (s signal) kick() {
	select {
	case s <- struct{}{}:
	default:
	}
}

func (p *Pool) startBackground() {
	b := &p.background
	b.slabs, b.points, b.moves, b.rebase = make(signal, 2), make(signal, 1), make(signal, 1), make(signal, 1)
	b.upkeep, b.measures, b.realign, b.sources = make(signal, 1), make(signal, 1), make(signal, 1), make(signal, 1)
	var ctx context.Context
	ctx, b.cancel = context.WithCancel(context.Background())
	for range cap(b.slabs) {
		p.spawn(ctx, "writing slabs", b.slabs, p.placeDue)
	}
	lastPoint := time.Now()
	p.spawn(ctx, "making a consistency point", b.points, func(context.Context) error {
		if time.Since(lastPoint) < pointInterval && !locked(p, p.muchRetired) {
			return p.checkpoint(ifDue)
		}
		lastPoint = time.Now()
		return p.checkpoint(ifChanged)
	})
	p.spawn(ctx, "writing the catalog's base", b.rebase, p.rebase)
	p.spawn(ctx, "reclaiming space", b.moves, (&housekeeper{pool: p, busyAt: time.Now()}).work)
	p.spawn(ctx, "meeting objectives", b.upkeep, func(ctx context.Context) error { return p.keepUp(ctx, false) })
	p.spawn(ctx, "moving slabs between SSD and HDD", nil, func(ctx context.Context) error { return p.tendLocalTiers(ctx, false) })
	p.spawn(ctx, "sending cold slabs to the cloud", nil, func(ctx context.Context) error { return p.sendCold(ctx, false) })
	p.spawn(ctx, "looking after objects", nil, func(ctx context.Context) error { return p.tendObjects(ctx, false) })
	p.spawn(ctx, "destaging or migrating", b.sources, p.tendSourcesOnce)
	p.spawn(ctx, "measuring volumes", b.measures, p.measureWanted)
	p.spawn(ctx, "taking scheduled snapshots", nil, p.runSchedules)
	p.spawn(ctx, "watching the devices", nil, p.watchDevices)
	p.spawn(ctx, "rebuilding", b.realign, p.realignWhenDue())
	p.spawn(ctx, "scrubbing", nil, p.scrubWhenDue)
}

// muchRetired reports that a consistency point is worth making for the space that it frees.
func (p *Pool) muchRetired() bool { return p.chunks.Slabs.RetiredBytes() >= retiredLimitBytes }

// spawn calls work after each kick, and on every tick.
func (p *Pool) spawn(ctx context.Context, name string, wake signal, work func(context.Context) error) {
	p.background.running.Go(func() {
		ticker := time.NewTicker(tick)
		defer ticker.Stop()
		complain := rate.Sometimes{First: 1, Interval: time.Minute}
		for kicks := wake; ; {
			select {
			case <-ctx.Done():
				return
			case <-kicks:
			case <-ticker.C:
			}
			kicks = wake
			if err := work(ctx); err != nil && !errors.Is(err, context.Canceled) {
				kicks = nil // It would fail again at once.
				if p.raid.Halted() == nil {
					complain.Do(func() { p.log.Warn(name+" failed, and will be tried again", "cause", err) })
				}
			}
		}
	})
}

func (b *background) stop() {
	if b.cancel != nil {
		b.cancel()
		b.running.Wait()
	}
}

func (p *Pool) placeDue(ctx context.Context) (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for placed := true; placed && err == nil && ctx.Err() == nil; {
		placed, err = p.placeNext(math.MaxUint64)
	}
	return err
}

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
