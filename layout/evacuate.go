package layout

import (
	"cmp"
	"context"
	"time"

	"github.com/slabd/slabd/layout/internal/chunkmap"
)

// Evacuate moves the live blocks of an account to the one that Cloud.Pack picks,
// or if none takes them, to the devices. It then deletes the account's objects at
// once, but for those that a backup keeps. The Cloud must not pick the account meanwhile.
func (p *Pool) Evacuate(ctx context.Context, account uint32, progress func(done, total int64)) error {
	return p.tiering.jobTurn.Take(ctx, func() error {
		for _, s := range locked(p, p.sourcesInOrder) {
			if err := p.dropUnusedShadow(s); err != nil {
				return err
			}
		}
		// Uploads that had picked the account end first.
		if err := cmp.Or(p.tiering.sendTurn.Take(ctx, p.drain), p.tiering.evictTurn.Take(ctx, p.drain), p.finishDeletes(ctx, nil)); err != nil {
			return err
		}
		return p.tiering.objectTurn.Take(ctx, func() error { return p.evacuate(ctx, account, progress) })
	})
}

func (p *Pool) evacuate(ctx context.Context, account uint32, progress func(done, total int64)) error {
	var done, total int64
	live := func() []*chunkmap.Slab {
		total = done
		return p.objectsWhere(func(s *chunkmap.Slab) bool {
			if s.Object.Account == account {
				total += s.Live()
			}
			return s.Object.Account == account && s.Live() > 0
		})
	}
	if err := p.fallBackOnSpares(ctx, true); err != nil {
		return err
	}
	var failed error
	for _, r := range []route{{tier: chunkmap.Cloud}, {tier: p.sizes().dataTiers[0], anyLocal: true}} {
		if err := p.shedCopies(ctx, account); err != nil {
			return err
		}
		if r.tier == chunkmap.Cloud && p.cloud().Accepting() != nil {
			continue
		}
		s, slabs := p.newShipment(ctx, r), live()
		s.evacuating = true
		s.doneBytes.Store(done)
		s.totalBytes.Store(total)
		stop := s.report(progress)
		err := s.ship(slabs)
		if stop(); unlessFull(err) != nil {
			return err
		}
		done, failed = s.doneBytes.Load(), cmp.Or(err, s.unreadable)
	}
	if err := p.shedCopies(ctx, account); err != nil {
		return err
	}
	if left := live(); len(left) > 0 {
		return cmp.Or(failed, refuse(ErrObjectLost, "%d objects could not be moved: overwrite or trim what `slabd status` lists as lost", len(left)))
	}
	// Readers that were under way get a moment to leave.
	read := func(s *chunkmap.Slab) bool { return s.Object.Account == account && s.Pinned() }
	for i := 0; i < 100 && ctx.Err() == nil && len(p.objectsWhere(read)) > 0; i++ {
		time.Sleep(100 * time.Millisecond)
	}
	return p.deleteDead(ctx, account)
}
