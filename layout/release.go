package layout

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"
)

// Release hands an in-place volume's LUN back, with all that the volume holds,
// and deletes the volume and its snapshots. Its clones are given copies of what
// they have on the LUN. No host may be attached.
//
// If it is cut short, the volume is whole, and it can be called again. So are the
// snapshots, unless the pool had no room for their old blocks: the LUN can then
// be brought up to date only once they are gone.
func (p *Pool) Release(ctx context.Context, name string, progress func(done, total int64)) error {
	v, s, err := p.inPlaceSourceOf(name)
	if err != nil {
		return err
	}
	family, err := p.beginDelete(name, true)
	if err != nil {
		return err
	}
	defer p.admitHosts(family...)
	// 1. What can fail for lack of room comes before anything is deleted.
	if err := p.freeClones(ctx, s, v, progress); err != nil {
		return err
	}
	// 2. Snapshots go first only if keeping their old blocks for a moment is what stands in the way.
	givenUp := false
	if err = p.destageAll(ctx, s); errors.Is(err, syscall.ENOSPC) && len(family) > 1 {
		if err := p.giveUpSnapshots(family[1:]); err != nil {
			return fmt.Errorf("volume %q is not released yet, and some of its snapshots may have been deleted to make room: %w", name, err)
		}
		givenUp, err = true, cmp.Or(p.finishDeletes(ctx, nil), p.destageAll(ctx, s))
	}
	if err == nil {
		err = unpaused(ctx, func() error { return p.deleteReleased(ctx, s, v) })
	}
	if err != nil && givenUp {
		return fmt.Errorf("its snapshots have been deleted to make room, but volume %q is not released yet: %w", name, err)
	}
	// 3. A clone that was made meanwhile may still have blocks there.
	if err == nil {
		err = p.setMigrating(ctx, s, true, 0)
	}
	if err != nil {
		return err
	}
	return p.finishMigration(ctx, s, nil)
}

func (p *Pool) giveUpSnapshots(snapshots []*volume) error {
	p.adminMu.Lock()
	defer p.adminMu.Unlock()
	return p.deleteFamily(slices.Clone(snapshots))
}

func (p *Pool) freeClones(ctx context.Context, s *foreignSource, v *volume, progress func(done, total int64)) (err error) {
	clones := func() []*volume {
		return slices.DeleteFunc(p.dependents(s), func(d *volume) bool { return d == v || d.parent == v })
	}
	for at := int64(0); at < s.blocks() && err == nil; {
		err = unpaused(ctx, func() error {
			return s.turn.Take(ctx, func() error {
				if locked(p, func() bool { return s.paused > 0 }) {
					return errPaused
				}
				l, err := p.newLocalizer(ctx, s, clones)
				for l.leavePercent = migrateLeavePercent; at < s.blocks() && l.readBytes < migrateBytes && err == nil; {
					at, err = l.step(at, s.blocks(), nil)
				}
				return err
			})
		})
		if progress != nil {
			progress(min(at*blockBytes, s.SizeBytes), s.SizeBytes)
		}
	}
	if errors.Is(err, syscall.ENOSPC) {
		return refuse(syscall.ENOSPC, "the pool has no room for what the clones have on the source: delete them, or add a device")
	}
	return err
}

// deleteReleased deletes a volume that no host can reach, unless a rollback has changed it since it was destaged.
func (p *Pool) deleteReleased(ctx context.Context, s *foreignSource, v *volume) error {
	p.adminMu.Lock()
	defer p.adminMu.Unlock()
	for at := int64(0); ; {
		b, err := p.beginBatch(ctx, s, &at, false)
		// With no batch, a migration has begun meanwhile.
		if err == nil && (b == nil || len(b.stretches) > 0) {
			err = cmp.Or(p.checkDestages(v, s), refuse(syscall.EBUSY, "the volume has changed while it was being released: try again"))
		}
		if err != nil {
			return err
		}
		if at == 0 {
			break
		}
	}
	// Hosts may have attached a snapshot that was taken meanwhile.
	var family []*volume
	err := p.do(func() error { family = v.family(); return shutOutHosts(family) })
	if err != nil {
		return err
	}
	defer p.admitHosts(family...)
	return p.deleteFamily(family)
}
