package layout

import (
	"cmp"
	"context"
	"errors"

	"github.com/slabd/slabd/layout/internal/slab"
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
