package layout

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/slabd/slabd/internal/turn"
	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/readcache"
	"github.com/slabd/slabd/raid"
)

// Tier names a place for data.
type Tier string

// The tiers that data can be moved to.
const (
	SSD       Tier = "ssd"
	HDD       Tier = "hdd"
	CloudTier Tier = "cloud"
)

// Recall says when a slab on a slow tier is hot enough to come back up. Either
// threshold will do. Both counts are halved at the end of each period.
type Recall struct {
	// Reads is a number of random reads. The default is 512.
	Reads int
	// CachedPercent is a share of its blocks that have gone into the read cache. The default is 50.
	CachedPercent int
	// Period is 10 minutes by default.
	Period time.Duration
}

func (r Recall) withDefaults() Recall {
	return Recall{cmp.Or(r.Reads, 512), cmp.Or(r.CachedPercent, 50), cmp.Or(r.Period, 10*time.Minute)}
}

// tieringState is what moving data between tiers needs.
type tieringState struct {
	recall Recall
	cloud  atomic.Pointer[Cloud]
	cache  *readcache.Cache
	reads  readCounts
	// cacheBytes is the space that the cache takes from the SSD tier.
	cacheBytes atomic.Int64
	// sentBlocks counts those that have gone to the cloud.
	sentBlocks atomic.Int64

	// localTurn is held for moves between SSD and HDD, and guards the next two.
	localTurn          turn.Turn
	halvedAt, localDue time.Time
	cacheMu            sync.Mutex
	// sendTurn is held for the moves to the cloud that policies call for, and guards the next two.
	sendTurn           turn.Turn
	sendDue, coldSince time.Time
	// evictTurn is held to make room in a full pool, and objectTurn to recall,
	// repack, shed or delete objects.
	evictTurn, objectTurn turn.Turn
	objectsDue, lookedAt  time.Time
	lostTurn              int
	// hopelessBytes is what was listed as lost when spare copies were last looked for.
	hopelessBytes int64
	// jobTurn is held for the long work that users ask for.
	jobTurn turn.Turn
}

func (t *tieringState) init(recall Recall) {
	t.recall, t.cache, t.halvedAt = recall.withDefaults(), readcache.New(randomWord()), time.Now()
	t.localTurn, t.sendTurn, t.evictTurn, t.objectTurn, t.jobTurn = turn.New(), turn.New(), turn.New(), turn.New(), turn.New()
}

// scanPause keeps the share of time that a scan of all slabs takes small, however many there are.
func (p *Pool) scanPause() time.Duration {
	return locked(p, func() time.Duration {
		return time.Duration(len(p.chunks.Slabs.All())+len(p.chunks.Slabs.Objects())) * 20 * time.Microsecond
	})
}

// MoveVolume moves a volume and its snapshots to a tier now. They stay for the
// volume's cooling time, or a day if that is 0, and then its policy applies
// again. What another volume shares and needs on a faster tier is left there.
func (p *Pool) MoveVolume(ctx context.Context, name string, to Tier, progress func(done, total int64)) error {
	tier, err := p.resolveTier(to)
	if err != nil {
		return err
	}
	return p.tiering.jobTurn.Take(ctx, func() error {
		var v *volume
		err := p.editVolume(name, func(found *volume, record *volumeRecord) error {
			v, record.HeldUntil = found, time.Now().UTC().Add(cmp.Or(record.Objectives.Cooling, 24*time.Hour))
			return nil
		})
		if err != nil {
			return err
		}
		// Upkeep that began before the hold might move the data back.
		if err := p.upkeepTurn.Take(ctx, p.drain); err != nil {
			return err
		}
		err = p.moveFamily(ctx, v, tier, progress)
		return errors.Join(err, p.checkpoint(ifChanged))
	})
}

func (p *Pool) resolveTier(to Tier) (raid.Tier, error) {
	tier, known := map[Tier]raid.Tier{SSD: raid.SSD, HDD: raid.HDD, CloudTier: chunkmap.Cloud}[to]
	switch {
	case !known:
		return 0, refuse(ErrInvalid, "the tier is ssd, hdd or cloud, not %.40q", to)
	case tier == chunkmap.Cloud && !p.cloud().Configured():
		return 0, refuse(ErrInvalid, "%v", errNoCloud)
	case tier == chunkmap.Cloud:
		return tier, p.cloud().Accepting()
	case !p.sizes().holdsData(tier):
		return 0, refuse(ErrInvalid, "the pool has no %s devices that can hold data: move it to %s", to, p.sizes().dataTiers[0])
	}
	return tier, nil
}

func (p *Pool) moveFamily(ctx context.Context, v *volume, to raid.Tier, progress func(done, total int64)) error {
	p.mu.Lock()
	family, hold, own := v.family(), chunkmap.SecondOf(v.record.HeldUntil), v.record.Objectives
	own.Tiering = TieringCloud // so that any other volume's demand counts
	rivals := p.rivalsOf(v, own)
	p.mu.Unlock()
	claims, err := p.findClaims(ctx, rivals)
	if err != nil {
		return err
	}
	s := p.newShipment(ctx, route{tier: to, hold: hold})
	defer s.report(progress)()
	return s.gather(family, func(view *rangeView, i int) bool {
		l := view.locations[i]
		if claim, ok := claims.chunks[view.pointers[i].ID]; ok && !claim.allows(to) {
			return false
		}
		if l.Slab.Tier() == to {
			p.chunks.Slabs.Mark(l.Slab).HeldUntil = hold
		}
		return l.Slab.Tier() != to
	})
}
