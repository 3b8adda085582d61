package layout

import (
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	tick = time.Second
	// pointInterval bounds how long an unflushed write stays in memory only.
	pointInterval = 10 * time.Second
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
