package layout

import (
	"cmp"
	"context"
	"errors"
	"syscall"
	"time"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/raid"
)

const (
	// Slabs go down to HDD once the SSDs are fuller than the first, until they are at the second.
	ssdHighPercent, ssdLowPercent = 80, 70
	// cachePercent is the most of the SSDs that the read cache takes, if they hold data too.
	cachePercent = 60
	// streamPause ends a stream of writes.
	streamPause = 10 * time.Second
)

// tendLocalTiers moves slabs between SSD and HDD, and sizes the read cache.
func (p *Pool) tendLocalTiers(ctx context.Context, urgent bool) error {
	t := &p.tiering
	return t.localTurn.Take(ctx, func() error {
		if !urgent && time.Now().Before(t.localDue) || p.raid.Halted() != nil {
			return nil
		}
		defer func() { t.localDue = time.Now().Add(p.scanPause()) }()
		p.halveReads()
		defer p.sizeCache()
		if len(p.sizes().dataTiers) < 2 {
			return nil
		}
		return unlessFull(cmp.Or(p.demote(ctx), p.promote(ctx), p.demote(ctx)))
	})
}

// unlessFull passes over a lack of room for work that can wait until there is some.
func unlessFull(err error) error {
	if errors.Is(err, syscall.ENOSPC) {
		return nil
	}
	return err
}

// ssdAbove is by how many bytes the SSDs are fuller than a percentage, with the room that the cache is due.
func (p *Pool) ssdAbove(percent int64) int64 {
	due := p.cacheDueBytes() - p.tiering.cacheBytes.Load()
	p.mu.Lock()
	defer p.mu.Unlock()
	total, used := p.raid.Space(raid.SSD).TotalBytes, p.chunks.Slabs.StoredBytes(raid.SSD)+p.tiering.cacheBytes.Load()+max(due, 0)
	// Slabs that only await a consistency point count as gone, and the catalog as there.
	return max(used, total-p.freeOn(raid.SSD)-p.freeingBytes()+max(due, 0)) - total/100*percent
}

func (p *Pool) mayGoToHDD(s *chunkmap.Slab) bool {
	return s.Tier() == raid.SSD && p.demandOn(s).allows(raid.HDD)
}

func (p *Pool) demote(ctx context.Context) error {
	if p.ssdAbove(ssdHighPercent) <= 0 {
		return nil
	}
	excess := p.ssdAbove(ssdLowPercent)
	cold := p.coldestFirst(func(s *chunkmap.Slab) bool { return p.mayGoToHDD(s) && time.Now().After(s.HeldUntil.Time()) })
	for i := range cold {
		cold[i].live = cold[i].slab.Placement.SpaceBytes() // The dead slots go too.
	}
	return p.shipSlabs(ctx, "demote", takeBytes(cold, excess), route{tier: raid.HDD})
}

func (p *Pool) promote(ctx context.Context) error {
	hot := p.hottestFirst(p.eachSlab, func(s *chunkmap.Slab) bool { return s.Tier() == raid.HDD })
	if len(hot) == 0 {
		return nil
	}
	// The SSDs may go over their mark for a moment, but not fill up.
	slabs := worthRecalling(hot, p.coldestFirst(p.mayGoToHDD), -p.ssdAbove(ssdLowPercent), -p.ssdAbove(ssdHighPercent+10))
	return p.shipSlabs(ctx, "recall", slabs, route{tier: raid.SSD})
}

// noteLanded is called under the lock when data of a region has come to HDD, where its layout counts.
func (p *Pool) noteLanded(region uint32) {
	if o := p.regions.get(region).objectives; o.Layout > 0 {
		for _, v := range p.volumes.byName {
			if v.record.Objectives.placing() == o {
				v.upkeep.allWritten = true
				v.upkeep.writes++
			}
		}
	}
}

// tierFor picks the tier for staged chunks, under the lock. A long sequential
// stream goes straight to HDD, which takes it well, and does not flush the SSDs.
func (p *Pool) tierFor(batch []*stagedChunk) raid.Tier {
	c, first := batch[0], p.sizes().dataTiers[0]
	v := p.volumes.byID[c.volume]
	switch {
	case v == nil || len(p.sizes().dataTiers) < 2 || !v.record.Objectives.demand().allows(raid.HDD):
		return first
	case c.cold:
		return raid.HDD
	case len(batch) > 1:
		return first
	}
	const meanRunBlocks = 32
	runs := 1
	for i := 1; i < len(c.slots); i++ {
		if c.slots[i].block != c.slots[i-1].block+1 {
			runs++
		}
	}
	if now := time.Now(); runs > len(c.slots)/meanRunBlocks+1 || now.Sub(v.streamedAt) > streamPause {
		v.streamedBytes, v.streamedAt = 0, now
	} else {
		v.streamedBytes, v.streamedAt = v.streamedBytes+int64(len(c.slots))*blockBytes, now
	}
	if v.streamedBytes > min(p.raid.Space(raid.SSD).TotalBytes/2, 1<<30) {
		return raid.HDD
	}
	return first
}
