package layout

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/slabd/slabd/internal/turn"
	"github.com/slabd/slabd/raid"
)

// graceTime is how long a rebuild waits for a device to come back, or for others to follow it.
const graceTime = 3 * time.Second

// realignState belongs to whoever is bringing the data in line with the devices.
type realignState struct {
	turn turn.Turn
	// generation is raid's, as of the last turn.
	generation uint64
	// stalled says that the last turn left work that it had no room for.
	stalled atomic.Bool

	peakMu sync.Mutex
	// peak is the most work of each kind that there has been since there was none.
	peak [3]int64
}

// Realign returns when parity has been rebuilt, devices have been emptied and
// evened out, and all data has the pool's shape. If some of that cannot be done,
// the error says why.
func (p *Pool) Realign(ctx context.Context, progress func(done, total int64)) error {
	if err := p.realignWithProgress(ctx, progress); err != nil {
		return err
	}
	b := p.raid.Backlog()
	if b.MoveBytes+b.ReshapeBytes > 0 || slices.ContainsFunc(p.raid.Status().Devices, func(d raid.DeviceStatus) bool { return d.Leaving }) {
		s := p.Status()
		return errors.New("the data cannot be moved for now, and follows when it can: " + cmp.Or(s.Advice, "see `slabd status`"))
	}
	return nil
}

func (p *Pool) realignWithProgress(ctx context.Context, progress func(done, total int64)) error {
	defer poll(progress, func() (done, total int64) {
		for _, a := range p.realignActivities() {
			done, total = done+a.DoneBytes, total+a.TotalBytes
		}
		return done, total
	})()
	p.raid.Retry()
	return p.realign(ctx)
}

func (p *Pool) realignActivities() (list []Activity) {
	b, r := p.raid.Backlog(), &p.realigning
	r.peakMu.Lock()
	defer r.peakMu.Unlock()
	for i, left := range [...]int64{b.RebuildBytes, b.MoveBytes, b.ReshapeBytes} {
		if r.peak[i] = max(r.peak[i], left); left == 0 {
			r.peak[i] = 0
		} else {
			list = append(list, Activity{Kind: [...]string{"rebuild", "remove", "reshape"}[i], DoneBytes: r.peak[i] - left, TotalBytes: r.peak[i]})
		}
	}
	if b.Rebalancing {
		list = append(list, Activity{Kind: "rebalance"})
	}
	return list
}

// realignWhenDue is the background's way to realign.
func (p *Pool) realignWhenDue() func(context.Context) error {
	generation, notBefore := p.raid.Generation(), time.Now().Add(graceTime)
	return func(ctx context.Context) error {
		if now := p.raid.Generation(); now != generation {
			generation, notBefore = now, time.Now().Add(graceTime)
			p.realigning.stalled.Store(false) // That was said of other devices.
			// The journal is small, and every flush depends on it.
			return p.renewJournal()
		}
		if time.Now().Before(notBefore) || p.raid.Halted() != nil {
			return nil
		}
		if p.realigning.stalled.Load() {
			p.raid.Retry()
		}
		err := p.realign(ctx)
		if err != nil || p.realigning.stalled.Load() {
			notBefore = time.Now().Add(retryTime)
		}
		return err
	}
}

// realign does all that the devices and the shape call for and allow.
func (p *Pool) realign(ctx context.Context) error {
	return p.realigning.turn.Take(ctx, func() error { return p.realignInTurn(ctx) })
}

func (p *Pool) realignInTurn(ctx context.Context) error {
	r := &p.realigning
	for idleRounds := 0; idleRounds < 2 || p.raid.Generation() != r.generation; {
		if now := p.raid.Generation(); now != r.generation {
			r.generation, idleRounds = now, 0
			p.reconsiderDamage()
		}
		// A journal that has no room to move is no reason to leave the data as it is.
		if err := p.renewJournal(); err != nil && !errors.Is(err, syscall.ENOSPC) {
			return err
		}
		before := p.raid.Backlog()
		if !before.Pending {
			break
		}
		p.sizeCache()
		vacated, err := p.realignRound(ctx, idleRounds > 0)
		if err != nil && !errors.Is(err, syscall.ENOSPC) {
			return err
		}
		if idleRounds++; err == nil && (vacated || p.raid.Backlog().Bytes() < before.Bytes()) {
			idleRounds = 0
		}
	}
	r.stalled.Store(p.raid.Backlog().Bytes() > 0 || locked(p, func() *raid.Mirror { return p.journal.mirror }).Outdated())
	// The groups that were emptied count until a root record says so.
	return cmp.Or(p.tendLoss(ctx), p.raid.Sync())
}

func (p *Pool) realignRound(ctx context.Context, tight bool) (vacated bool, err error) {
	defer p.resize()
	if tight {
		if _, err := p.makeHeadroom(ctx, func(b budget) int64 { return 2 * b.lowWater }); err != nil {
			return false, err
		}
	}
	// Empty groups go first: their slices may be all that there is.
	if err := p.tendDevices(ctx); err != nil {
		return false, err
	}
	if err := p.raid.Rebuild(ctx, p.mender(new(atomic.Int64)), p.spareRoom); err != nil {
		return false, err
	}
	if p.raid.Generation() != p.realigning.generation {
		return false, nil // The journal and the rebuild come first.
	}
	if vacated, err = p.vacate(ctx); err != nil {
		return false, err
	}
	return vacated, cmp.Or(p.raid.Dismiss(), p.watchDevices(ctx))
}
