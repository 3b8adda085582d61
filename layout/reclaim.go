package layout

import (
	"cmp"
	"context"
	"errors"
	"math"
	"syscall"
	"time"

	"github.com/slabd/slabd/layout/internal/catalog"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/raid"
)

// Wait returns once staged writes are in slabs and no background work is due.
// progress, which may be nil, is told how far it is, in bytes.
func (p *Pool) Wait(ctx context.Context, progress func(done, total int64)) error {
	return p.settle(ctx, halfDead, progress)
}

// Reclaim is Wait, but rewrites every slab that has space to give back.
func (p *Pool) Reclaim(ctx context.Context, progress func(done, total int64)) error {
	return p.settle(ctx, anyGain, progress)
}

func (p *Pool) settle(ctx context.Context, want appetite, progress func(done, total int64)) error {
	// What a source or the cloud cannot do now holds up nothing local, and is reported at the end.
	unfinished := unlessFull(p.evictForHost(ctx))
	if err := p.drain(); err != nil {
		return err
	}
	unfinished = errors.Join(unfinished, p.tendSources(ctx, true))
	if err := cmp.Or(p.drain(), p.finishDeletes(ctx, progress)); err != nil {
		return err
	}
	if err := cmp.Or(p.watchDevices(ctx), p.realignWithProgress(ctx, progress)); err != nil {
		return err
	}
	unmet := p.keepUp(ctx, true)
	if err := p.scrubOn(ctx); err != nil {
		return err
	}
	unfinished = errors.Join(unfinished, p.sendCold(ctx, true), p.tendObjects(ctx, true), p.tendLocalTiers(ctx, true))
	unfinished = errors.Join(unfinished, cmp.Or(unmet, p.keepUp(ctx, true)))
	if err := ctx.Err(); err != nil {
		return err
	}
	// Slabs written from here on are left alone, so that this ends under load too.
	last := slab.ID(locked(p, func() uint64 { return p.ids.slab }))
	total, start := liveBytes(p.rank(want, last)), p.mover.movedBytes.Load()
	for moved := true; moved; {
		var err error
		if moved, err = p.moveWithRoom(want, last); err != nil || ctx.Err() != nil {
			return errors.Join(err, ctx.Err())
		}
		if progress != nil {
			progress(min(p.mover.movedBytes.Load()-start, total), total)
		}
	}
	if err := p.checkpoint(ifChanged); err != nil {
		return err
	}
	if err := p.rebase(ctx); err != nil {
		return err
	}
	return cmp.Or(p.tendDevices(ctx), unfinished)
}

// moveWithRoom is move, after a consistency point if only that can give it room.
func (p *Pool) moveWithRoom(want appetite, last slab.ID) (bool, error) {
	if locked(p, func() bool { return p.freeingBytes() > p.sizes().moverBytes/2 && p.budget().headroom < 0 }) || p.raid.HostFull() {
		if err := errors.Join(p.checkpoint(ifChanged), p.tendDevices(context.Background())); err != nil {
			return false, err
		}
	}
	return p.move(want, last)
}

// freeingBytes is the space that needs only a consistency point to be free.
func (p *Pool) freeingBytes() int64 {
	return p.chunks.Slabs.RetiredBytes() + p.points.freeingBytes.Load()
}

// makeHeadroom works until the headroom is at a target, or nothing more can be freed.
func (p *Pool) makeHeadroom(ctx context.Context, target func(budget) int64) (reached bool, err error) {
	for triedAll := false; err == nil && ctx.Err() == nil; {
		p.mu.Lock()
		b, freeing := p.budget(), p.freeingBytes()
		p.mu.Unlock()
		if b.headroom >= target(b) {
			return true, nil
		}
		if p.sizes().holdsData(raid.SSD) && p.shrinkCache(target(b)-b.headroom) {
			continue
		}
		// A point is dear, so each should free a good deal, unless the mover has no room left.
		if b.headroom+freeing < max(target(b), b.lowWater/2) && b.headroom > p.sizes().batchBytes()-p.sizes().moverBytes || freeing == 0 {
			var moved bool
			if moved, err = p.move(anyGain, math.MaxUint64); moved && err == nil {
				continue
			} else if err != nil && !errors.Is(err, syscall.ENOSPC) {
				break
			}
		}
		switch {
		case freeing > 0:
			err = p.checkpoint(ifChanged)
			if p.points.freeingBytes.Load() >= freeing {
				time.Sleep(time.Millisecond) // Readers have yet to leave.
			}
		case !triedAll:
			triedAll = true
			err = errors.Join(p.finishDeletes(ctx, nil), p.checkpoint(ifChanged), p.rebase(ctx))
		default:
			return false, nil
		}
	}
	return false, errors.Join(err, ctx.Err())
}

// rebase replaces the catalog's deltas with a new base, if that is due and there is room.
func (p *Pool) rebase(ctx context.Context) error {
	if !p.catalog.RebaseDue() {
		return nil
	}
	if err := p.writeBase(ctx); err != nil {
		return err
	}
	return p.checkpoint(always)
}

func (p *Pool) writeBase(ctx context.Context) error {
	defer p.background.begin("catalog", "", p.catalog.BaseBytes()).end()
	err := p.stopIfFatal(p.catalog.Rebase(ctx))
	if errors.Is(err, syscall.ENOSPC) && !errors.Is(err, catalog.ErrIndex) {
		return nil // The deltas serve until there is room.
	}
	return err
}

// tendDevices gives freed space back to thin devices, and tops up their working reserve.
func (p *Pool) tendDevices(ctx context.Context) error {
	// The reserve has first call on freed rows, and another on the room that they give back.
	if err := p.keepReserve(); err != nil {
		return err
	}
	for more := true; more; {
		if err := ctx.Err(); err != nil {
			return err
		}
		more = p.raid.Discard()
	}
	return p.keepReserve()
}

func (p *Pool) keepReserve() error {
	// A lack of room is no failure here: it shows as HostFull.
	if err := p.sizes().keep(p.raid, p.catalog.BaseBytes()); !errors.Is(err, syscall.ENOSPC) {
		return err
	}
	return nil
}
