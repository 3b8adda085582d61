package layout

import (
	"cmp"
	"context"
	"time"

	"github.com/slabd/slabd/layout/internal/chunkmap"
)

const (
	// Data goes to the cloud early once the pool is fuller than the first, until it is at the second.
	poolHighPercent, poolLowPercent = 85, 75
	// gatherTime is how long cold slabs wait for enough others to fill an object.
	gatherTime = 10 * time.Second
	// roundBytes bounds one round of uploads, so that each goes by fresh temperatures.
	roundBytes = 1 << 30
)

// sendCold moves to the cloud what the policies call for, and more if the pool is nearly full.
func (p *Pool) sendCold(ctx context.Context, urgent bool) error {
	t := &p.tiering
	if !p.cloud().Configured() || p.raid.Halted() != nil {
		return nil
	}
	return t.sendTurn.Take(ctx, func() error {
		if !urgent && (time.Now().Before(t.sendDue) || p.cloud().Accepting() != nil) {
			return nil
		}
		defer func() { t.sendDue = time.Now().Add(p.scanPause()) }()
		if err := p.evictForHost(ctx); err != nil {
			return unlessFull(err)
		}
		if p.poolAbove(poolHighPercent) > 0 {
			if _, err := p.evict(ctx, func() int64 { return p.poolAbove(poolLowPercent) }); err != nil {
				return unlessFull(err)
			}
		}
		return unlessFull(cmp.Or(p.sendCooled(ctx, urgent), p.sweepSnapshots(ctx, urgent, false)))
	})
}

func (p *Pool) sendCooled(ctx context.Context, urgent bool) error {
	t, start := &p.tiering, time.Now()
	// Slabs written from here on are left alone, so that this ends under load too.
	last := locked(p, func() uint64 { return p.ids.slab })
	for tried := map[*chunkmap.Slab]bool{}; ; {
		var bytes int64
		cold := p.coldestFirst(func(s *chunkmap.Slab) bool {
			d := p.demandOn(s)
			due := d.cools() && uint64(s.ID) <= last && !tried[s] && !start.Before(s.HeldUntil.Time()) && start.Sub(s.Used.Time()) >= d.cooling
			if due {
				bytes += s.Live()
			}
			return due
		})
		if t.coldSince.IsZero() || len(cold) == 0 {
			t.coldSince = start
		}
		if len(cold) == 0 || !urgent && bytes < objectBlocks*blockBytes && start.Sub(t.coldSince) < gatherTime {
			return nil
		}
		slabs := takeBytes(cold, roundBytes)
		if err := p.upload(ctx, slabs); err != nil {
			return err
		}
		for _, s := range slabs {
			tried[s] = true
		}
	}
}

func (p *Pool) upload(ctx context.Context, slabs []*chunkmap.Slab) error {
	if err := p.cloud().Accepting(); err != nil && len(slabs) > 0 {
		return err
	}
	return p.shipSlabs(ctx, "upload", slabs, route{tier: chunkmap.Cloud})
}

// poolAbove is by how many bytes the pool is fuller than a percentage. Where
// there is no other tier for the read cache to push data to, it counts too.
func (p *Pool) poolAbove(percent int64) int64 {
	var cache int64
	if len(p.sizes().dataTiers) == 1 {
		cache = p.cacheDueBytes()
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return cache + p.capacityBytes()/100*(100-percent) - p.budget().spare
}

func (p *Pool) mayGoToCloud(s *chunkmap.Slab) bool { return p.demandOn(s).cools() }

// evict sends the coldest data that may go, however warm, until excess is no more
// than 0. It reports whether any went, or none had to.
func (p *Pool) evict(ctx context.Context, excess func() int64) (helped bool, err error) {
	for more := true; more && err == nil; {
		// Each round is short, as writers may be waiting for their turn.
		err = p.tiering.evictTurn.Take(ctx, func() (err error) {
			bytes, before := excess(), p.tiering.sentBlocks.Load()
			if more = bytes > 0; !more {
				helped = true
				return nil
			}
			const leastBytes = shippers * objectBlocks * blockBytes
			slabs := takeBytes(p.coldestFirst(p.mayGoToCloud), min(max(bytes, min(leastBytes, p.capacityBytes()/16)), 16*leastBytes))
			if len(slabs) > 0 {
				err = p.upload(ctx, slabs)
			} else {
				err = p.sweepSnapshots(ctx, true, true)
			}
			more = p.tiering.sentBlocks.Load() > before
			helped, more = helped || more, more && excess() < bytes // Writers may outpace it.
			return err
		})
	}
	return helped, err
}

// evictForHost sends data away for as long as the file system under the devices is full, and any may go.
func (p *Pool) evictForHost(ctx context.Context) error {
	for went := true; went && p.raid.HostFull() && p.cloud().Accepting() == nil; {
		if err := cmp.Or(p.finishDeletes(ctx, nil), p.checkpoint(ifChanged), p.tendDevices(ctx)); err != nil || !p.raid.HostFull() {
			return err
		}
		var err error
		if went, err = p.evict(ctx, func() int64 { return 1 }); err != nil { // That is one round.
			return err
		}
	}
	return nil
}

// evictForWrite makes room in a full pool, and reports whether it did.
func (p *Pool) evictForWrite() bool {
	if p.cloud().Accepting() != nil {
		return false
	}
	need := int64(2*p.sizes().stepBlocks())*blockBytes + p.capacityBytes()/100*migrateLeavePercent
	helped, err := p.evict(context.Background(), func() int64 { return need - locked(p, p.budget).spare })
	if unlessFull(err) != nil {
		p.log.Warn("the pool is full, and nothing could go to the cloud", "cause", err)
	}
	return helped
}
