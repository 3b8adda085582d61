package layout

import (
	"cmp"
	"slices"
	"time"

	"github.com/slabd/slabd/layout/internal/chunkmap"
)

// touch notes under the lock that a host has read a slab at random. The time is
// stored, so it is kept only as finely as the slab's cooling time needs.
func (p *Pool) touch(s *chunkmap.Slab, now chunkmap.Second) {
	if now > s.Used && now-s.Used > chunkmap.Second(min(p.regions.get(s.Region).objectives.Cooling/16, time.Hour)/time.Second) {
		p.chunks.Slabs.Mark(s).Used = now
	}
}

// halveReads lets old reads count for less, once a period.
func (p *Pool) halveReads() {
	t := &p.tiering
	periods := uint(min(time.Since(t.halvedAt)/t.recall.Period, 32))
	if periods == 0 {
		return
	}
	t.halvedAt = time.Now()
	halve := func(s *chunkmap.Slab) {
		s.Reads.Store(s.Reads.Load() >> periods)
		s.Cached.Store(s.Cached.Load() >> periods)
	}
	p.eachSlab(halve)
	p.eachObject(halve)
}

// hot reports that a slab on a slow tier has passed a threshold for coming back up.
func (r Recall) hot(s *chunkmap.Slab) bool {
	const leastCached = 16 // of however few blocks
	cached := int64(s.Cached.Load())
	return int(s.Reads.Load()) >= r.Reads || cached >= leastCached && cached*blockBytes*100 >= s.Live()*int64(r.CachedPercent)
}

// tepid is a slab and how its temperature was at one moment.
type tepid struct {
	slab     *chunkmap.Slab
	reads    uint32
	live     int64
	coldness float64
}

// temperatureOf is called under the lock. Old, unread and full is coldest: a
// slab that is still dying would only have to be merged where it goes.
func temperatureOf(s *chunkmap.Slab, now time.Time) tepid {
	t := tepid{slab: s, reads: s.Reads.Load(), live: s.Live()}
	if now.Before(s.HeldUntil.Time()) {
		return t
	}
	age, fullness := max(now.Sub(s.Used.Time()).Seconds(), 0)+1, float64(t.live)/float64(s.Filled)
	t.coldness = age * (1 + fullness) / float64(1+t.reads)
	return t
}

// coldestFirst lists the slabs on the devices that match, which is called under the lock.
func (p *Pool) coldestFirst(match func(*chunkmap.Slab) bool) (list []tepid) {
	now := time.Now()
	p.eachSlab(func(s *chunkmap.Slab) {
		if !s.Stuck && match(s) {
			list = append(list, temperatureOf(s, now))
		}
	})
	slices.SortFunc(list, func(a, b tepid) int {
		return cmp.Or(cmp.Compare(b.coldness, a.coldness), cmp.Compare(a.slab.ID, b.slab.ID))
	})
	return slices.CompactFunc(list, func(a, b tepid) bool { return a.slab == b.slab })
}

// hottestFirst lists the slabs that are due to come back up, of those that each visits.
func (p *Pool) hottestFirst(each func(func(*chunkmap.Slab)), match func(*chunkmap.Slab) bool) (list []tepid) {
	now := time.Now()
	each(func(s *chunkmap.Slab) {
		if s.Live() > 0 && !s.Stuck && p.tiering.recall.hot(s) && !now.Before(s.HeldUntil.Time()) && p.demandOn(s).tiering != TieringCloud && match(s) {
			list = append(list, temperatureOf(s, now))
		}
	})
	slices.SortFunc(list, func(a, b tepid) int { return cmp.Or(cmp.Compare(b.reads, a.reads), cmp.Compare(a.slab.ID, b.slab.ID)) })
	return slices.CompactFunc(list, func(a, b tepid) bool { return a.slab == b.slab })
}

// takeBytes is the first slabs of a list, until they have so many live bytes.
func takeBytes(list []tepid, bytes int64) (slabs []*chunkmap.Slab) {
	for _, t := range list {
		if bytes <= 0 {
			break
		}
		slabs, bytes = append(slabs, t.slab), bytes-t.live
	}
	// In order of age, blocks that were written together stay together.
	slices.SortFunc(slabs, func(a, b *chunkmap.Slab) int { return cmp.Compare(a.ID, b.ID) })
	return slabs
}

// worthRecalling is the hot slabs that fit into room, or are far hotter than
// those that they would push down. So even reads cause no churn.
func worthRecalling(hot, cold []tepid, roomBytes, mostBytes int64) (slabs []*chunkmap.Slab) {
	const margin = 4
	for _, h := range hot {
		for ; roomBytes < h.live && len(cold) > 0 && cold[0].reads*margin < h.reads; cold = cold[1:] {
			roomBytes += cold[0].live
		}
		if roomBytes -= h.live; roomBytes < 0 || mostBytes <= 0 {
			break
		}
		slabs, mostBytes = append(slabs, h.slab), mostBytes-h.live
	}
	return slabs
}
