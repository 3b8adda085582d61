package layout

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/slabd/slabd/layout/internal/chunkmap"
)

// deleteBatch is how many objects are deleted at once.
const deleteBatch = 1000

// tendObjects recalls hot objects, repacks sparse ones and deletes dead ones.
func (p *Pool) tendObjects(ctx context.Context, urgent bool) error {
	t := &p.tiering
	if locked(p, func() int { return len(p.chunks.Slabs.Objects()) }) == 0 || !p.cloud().Configured() || p.raid.Halted() != nil {
		return nil
	}
	return t.objectTurn.Take(ctx, func() error {
		if !urgent && time.Now().Before(t.objectsDue) {
			return nil
		}
		err := errors.Join(p.lookForLost(ctx, urgent), p.fallBackOnSpares(ctx, urgent), p.shedCopies(ctx, 0),
			unlessFull(p.recallHot(ctx)), unlessFull(p.repack(ctx)), p.deleteDead(ctx, 0))
		if t.objectsDue = time.Now().Add(p.scanPause()); err != nil {
			t.objectsDue = t.objectsDue.Add(gatherTime)
		}
		return err
	})
}

// objectsWhere lists the objects that match, which is called under the lock.
func (p *Pool) objectsWhere(match func(*chunkmap.Slab) bool) (list []*chunkmap.Slab) {
	p.eachObject(func(s *chunkmap.Slab) {
		if !s.Arriving && match(s) {
			list = append(list, s)
		}
	})
	slices.SortFunc(list, func(a, b *chunkmap.Slab) int { return cmp.Compare(a.ID, b.ID) })
	return slices.Compact(list)
}

// lookForLost tries a few lost objects again now and then, as the user may have put them back.
func (p *Pool) lookForLost(ctx context.Context, urgent bool) error {
	t := &p.tiering
	if !urgent && time.Since(t.lookedAt) < retryTime {
		return nil
	}
	t.lookedAt = time.Now()
	lost := p.objectsWhere(func(s *chunkmap.Slab) bool { return s.Stuck && s.Live() > 0 })
	for misses := 0; misses < min(len(lost), 16) && ctx.Err() == nil; {
		t.lostTurn++
		i := t.lostTurn % len(lost)
		if _, err := p.fetchObject(ctx, lost[i]); errors.Is(err, ErrObjectLost) {
			misses++
		} else if lost = slices.Delete(lost, i, i+1); err != nil {
			return err
		}
	}
	return nil
}

func (p *Pool) recallHot(ctx context.Context) error {
	// Under snapshot-only, what is in the cloud belongs there, and the cache serves it.
	hot := p.hottestFirst(p.eachObject, func(s *chunkmap.Slab) bool { return p.demandOn(s).tiering == TieringAuto && p.demandOn(s).cooling > 0 })
	if len(hot) == 0 {
		return nil
	}
	slabs := worthRecalling(hot, p.coldestFirst(p.mayGoToCloud), -p.poolAbove(poolLowPercent), -p.poolAbove(poolHighPercent+5))
	for _, s := range slabs { // Slots that have a local copy stay, and must not bring it back here.
		defer s.Reads.Store(0)
		defer s.Cached.Store(0)
	}
	return p.shipSlabs(ctx, "recall", slabs, route{tier: p.sizes().dataTiers[0], anyLocal: true})
}

// repack gathers the live slots of sparse objects into new ones. While volumes are
// being deleted it waits, as more of those slots are about to die.
func (p *Pool) repack(ctx context.Context) error {
	if p.cloud().Accepting() != nil || locked(p, p.volumes.nextDeleted) != nil {
		return nil
	}
	sparse := p.objectsWhere(func(s *chunkmap.Slab) bool {
		return s.Live() > 0 && !s.Stuck && !p.kept(s) && s.Live()*100 < int64(s.Filled)*int64(p.cloud().Terms(objectOf(s)).RepackBelow)
	})
	return p.shipSlabs(ctx, "repack", sparse, route{tier: chunkmap.Cloud})
}

// deleteDead deletes the objects that have been dead for their retention time,
// or if they are of the given account, at all.
func (p *Pool) deleteDead(ctx context.Context, account uint32) error {
	now := time.Now()
	dead := p.objectsWhere(func(s *chunkmap.Slab) bool {
		return s.Live() == 0 && !s.Pinned() && !p.kept(s) &&
			(s.Object.Account == account || account == 0 && now.Sub(s.Used.Time()) >= p.cloud().Terms(objectOf(s)).Retention)
	})
	if len(dead) == 0 {
		return nil
	}
	// Their deaths must be durable first.
	if err := p.checkpoint(ifChanged); err != nil {
		return err
	}
	var failed error
	for batch := range slices.Chunk(dead, deleteBatch) {
		objects := make([]Object, len(batch))
		for i, s := range batch {
			objects[i] = objectOf(s)
		}
		gone, err := p.cloud().Delete(ctx, objects)
		failed = cmp.Or(failed, err)
		p.mu.Lock()
		for _, s := range batch {
			if slices.Contains(gone, uint64(s.ID)) {
				p.chunks.Slabs.Drop(s)
			}
		}
		p.mu.Unlock()
	}
	return cmp.Or(failed, p.checkpoint(ifChanged))
}
