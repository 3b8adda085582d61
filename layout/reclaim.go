package layout

import (
	"context"
	"errors"
	"math"
	"syscall"
	"time"

	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/raid"
)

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
