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
	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/slab"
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

// poll passes on a measure of progress until it is stopped.
func poll(progress func(done, total int64), measure func() (done, total int64)) (stop func()) {
	if progress == nil {
		return func() {}
	}
	stopping := make(chan struct{})
	go func() {
		for tick := time.Tick(200 * time.Millisecond); ; {
			if done, total := measure(); total > 0 {
				progress(done, total)
			}
			select {
			case <-tick:
			case <-stopping:
				return
			}
		}
	}()
	return func() { stopping <- struct{}{} }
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

// spareRoom is how much space the pool can give up without refusing a write that it would take now.
func (p *Pool) spareRoom() int64 {
	b := locked(p, p.budget)
	return min(b.spare, b.headroom)
}

// vacate has the mover empty a few groups, and reports whether there were any.
func (p *Pool) vacate(ctx context.Context) (bool, error) {
	tags, end := p.raid.Vacate(p.spareRoom())
	if end == nil {
		return false, nil
	}
	defer end()
	// Slabs that were on their way there have arrived after this.
	if err := p.drain(); err != nil {
		return false, err
	}
	var slabs []slab.ID
	for _, tag := range tags {
		if tag.Owner == 0 {
			p.catalog.WantRebase()
		} else {
			slabs = append(slabs, slab.ID(tag.Owner))
		}
	}
	for len(slabs) > 0 {
		if _, err := p.makeHeadroom(ctx, func(budget) int64 { return p.sizes().batchBytes() }); err != nil {
			return false, err
		}
		if err := p.paced(ctx, p.sizes().slabBytes(), func() error { return p.carryFirst(&slabs) }); err != nil {
			return false, err
		}
	}
	return true, cmp.Or(p.checkpoint(ifChanged), p.rebase(ctx), p.tendDevices(ctx))
}

// carryFirst moves as many slabs from the front of a list as make one new slab.
func (p *Pool) carryFirst(list *[]slab.ID) error {
	p.mover.mu.Lock()
	defer p.mover.mu.Unlock()
	var victims []*chunkmap.Slab
	var bytes int64
	p.mu.Lock()
	for ; len(*list) > 0; *list = (*list)[1:] {
		s := p.chunks.Slabs.Get((*list)[0])
		if s == nil || s.Stuck || slices.Contains(victims, s) {
			continue
		}
		if bytes += s.Live(); victims != nil && (homeOf(s) != homeOf(victims[0]) || bytes > p.sizes().slabBytes()) {
			break
		}
		s.Pin()
		victims = append(victims, s)
	}
	p.mu.Unlock()
	if victims == nil {
		return nil
	}
	return p.carry(victims)
}

// renewJournal moves the journal to a new mirror, if that would be safer or larger.
func (p *Pool) renewJournal() error {
	p.points.renewMu.Lock()
	defer p.points.renewMu.Unlock()
	fresh, err := p.betterMirror()
	if fresh == nil {
		return err
	}
	// Writers wait for the point that makes the switch, so one before it does the bulk of the work.
	if err := p.checkpoint(ifChanged); err != nil {
		p.raid.Free(fresh.Placement)
		return err
	}
	p.mu.Lock()
	p.journal.next = fresh
	p.mu.Unlock()
	// The old mirror counts until a root record says that it is free.
	return cmp.Or(p.checkpoint(always), p.raid.Sync())
}

// betterMirror makes a mirror that the journal should move to, if there is cause and room.
func (p *Pool) betterMirror() (*raid.Mirror, error) {
	p.mu.Lock()
	old, switching := p.journal.mirror, p.journal.next != nil
	p.mu.Unlock()
	var lengths []int64
	if due := journalBytes(p.raid); due > old.Len() && p.capacityBytes() > 8*due {
		lengths = append(lengths, due)
	}
	if old.Outdated() {
		lengths = append(lengths, old.Len())
	}
	for i := 0; i < len(lengths) && !switching; i++ {
		if fresh, err := p.raid.NewMirror(lengths[i]); !errors.Is(err, syscall.ENOSPC) {
			return fresh, err
		}
	}
	return nil, nil
}
