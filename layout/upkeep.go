package layout

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/slabd/slabd/layout/internal/tree"
)

const (
	// restTime is how long a volume is left alone after a write before its ranges
	// are rewritten, and patienceTime how long that is put off at the most.
	restTime, patienceTime = 5 * time.Second, 10 * time.Minute
	retryTime              = time.Minute
	extentBytes            = tree.ExtentBlocks * blockBytes
)

// upkeep is the work that would bring a volume's data in line with its
// objectives. It is not stored: after a restart, all that may be due is looked at.
type upkeep struct {
	// migrate and dedup call for a walk of the whole volume.
	migrate, dedup bool
	// working says that some is under way.
	working bool
	// written is the extents whose layout may have fallen, unless they are too many to list.
	written    map[int64]bool
	allWritten bool
	// writes counts them, and the others tell when they last paused.
	writes, seenWrites  uint64
	firstSeen, lastSeen time.Time
	// retryAt puts off work that found no room.
	retryAt time.Time
}

func (u *upkeep) noteWrite(block int64) {
	const maxWritten = 1024
	u.writes++
	if u.written == nil {
		u.written = map[int64]bool{}
	}
	if u.allWritten = u.allWritten || len(u.written) >= maxWritten; !u.allWritten {
		u.written[block/tree.ExtentBlocks] = true
	}
}

// startUpkeep lists what may be due for a volume that was just loaded or given new objectives.
func (p *Pool) startUpkeep(v *volume) {
	o := v.record.Objectives
	v.upkeep.migrate = v.upkeep.migrate || v.record.Unsettled > 0 || o.Tiering == TieringSSD && len(p.sizes().dataTiers) > 1
	v.upkeep.dedup, v.upkeep.allWritten, v.upkeep.retryAt = o.Dedup, p.floorOf(o) > 0, time.Time{}
}

// due reports whether to work on the volume now. Rewriting ranges that hosts are
// still scattering would be wasted.
func (u *upkeep) due(now time.Time, urgent bool) bool {
	if u.writes != u.seenWrites {
		u.seenWrites, u.lastSeen = u.writes, now
		if u.firstSeen.IsZero() {
			u.firstSeen = now
		}
	}
	rested := urgent || now.Sub(u.lastSeen) >= restTime || now.Sub(u.firstSeen) >= patienceTime
	return (urgent || !now.Before(u.retryAt)) && (u.migrate || u.dedup || rested && (u.allWritten || len(u.written) > 0))
}

// keepUp does the upkeep that is due, or if it is urgent, all there is. The
// volumes with the highest floors come first.
func (p *Pool) keepUp(ctx context.Context, urgent bool) error {
	return p.upkeepTurn.Take(ctx, func() error { return p.keepUpAll(ctx, urgent) })
}

func (p *Pool) keepUpAll(ctx context.Context, urgent bool) error {
	if err := p.splitRegions(ctx); err != nil {
		return err
	}
	p.mu.Lock()
	now := time.Now()
	due := slices.DeleteFunc(p.volumes.inOrder(), func(v *volume) bool {
		v.upkeep.migrate = v.upkeep.migrate || v.holdEnded(now)
		return !v.upkeep.due(now, urgent)
	})
	slices.SortStableFunc(due, func(a, b *volume) int { return cmp.Compare(b.record.Objectives.Layout, a.record.Objectives.Layout) })
	p.mu.Unlock()
	var failed error // One that waits for the cloud holds up no other.
	for i := 0; i < len(due) && ctx.Err() == nil; i++ {
		failed = cmp.Or(failed, unlessFull(p.keepUpVolume(ctx, due[i])))
	}
	return cmp.Or(failed, ctx.Err())
}

func (p *Pool) keepUpVolume(ctx context.Context, v *volume) (err error) {
	p.mu.Lock()
	work, record, total := v.upkeep, v.record, v.tree.Root.Mapped()*blockBytes
	holdEnded := work.migrate && v.holdEnded(time.Now())
	v.upkeep = upkeep{working: work.migrate || work.allWritten || len(work.written) > 0}
	p.mu.Unlock()
	activity := p.background.begin("objectives", record.Name, total)
	defer func() {
		activity.end()
		p.mu.Lock()
		defer p.mu.Unlock()
		if v.upkeep.working = false; err != nil {
			p.startUpkeep(v)
			v.upkeep.migrate, v.upkeep.retryAt = v.upkeep.migrate || work.migrate, time.Now().Add(retryTime)
		}
	}()
	if err := p.drain(); err != nil {
		return err
	}
	if work.migrate {
		if err := p.migrate(ctx, v, activity.advance); err != nil {
			return err
		}
	}
	if work.dedup {
		w := &walk{pool: p, ctx: ctx, onRange: func(view *rangeView) error { return p.dedupRange(v, view) }}
		if err := w.volume(v); err != nil {
			return err
		}
	}
	if floor := p.floorOf(record.Objectives); floor > 0 {
		if err := p.raise(ctx, v, floor, work); err != nil {
			return err
		}
	}
	if record.Unsettled == 0 && !holdEnded {
		return nil
	}
	return p.noteSettled(v, record, holdEnded)
}

func (v *volume) holdEnded(now time.Time) bool {
	return !v.record.HeldUntil.IsZero() && !now.Before(v.record.HeldUntil)
}

// raise rewrites the ranges that are below a floor.
func (p *Pool) raise(ctx context.Context, v *volume, floor int, work upkeep) error {
	w := &walk{pool: p, ctx: ctx, onRange: func(view *rangeView) error { return p.raiseRange(v, view, floor) }}
	if work.allWritten || work.migrate {
		return cmp.Or(w.volume(v), p.drain())
	}
	for _, extent := range slices.Sorted(maps.Keys(work.written)) {
		if err := w.span(v, extent*extentBytes, (extent+1)*extentBytes); err != nil {
			return err
		}
	}
	return p.drain()
}

// noteSettled records that a volume's data meets its objectives, unless they have changed again.
func (p *Pool) noteSettled(v *volume, was volumeRecord, holdEnded bool) error {
	// Moves count only from a consistency point.
	if err := p.checkpoint(ifChanged); err != nil {
		return err
	}
	return p.change(func() (err error) {
		if err = p.admit(0); err == nil && !v.record.Deleted && v.record.Unsettled == was.Unsettled {
			record := v.record
			if record.Unsettled = 0; holdEnded && record.HeldUntil.Equal(was.HeldUntil) {
				record.HeldUntil = time.Time{}
			}
			_, err = p.saveVolume(v.id, record)
		}
		return err
	})
}
