package layout

import (
	"sync/atomic"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/readcache"
	"github.com/slabd/slabd/raid"
)

// Reads counts the blocks that hosts have read, by where they came from.
type Reads struct{ SSD, HDD, Cloud, Cache int64 }

type readCounts struct {
	byTier [chunkmap.Cloud + 1]atomic.Int64
	cached atomic.Int64
}

// Reads takes no lock.
func (p *Pool) Reads() Reads {
	c := &p.tiering.reads
	return Reads{c.byTier[raid.SSD].Load(), c.byTier[raid.HDD].Load(), c.byTier[chunkmap.Cloud].Load(), c.cached.Load()}
}

// cacheDuePages is the size that the read cache should have: it doubles as blocks
// are offered, up to what a sixteenth of the memory can index. It gives way to a rebuild.
func (p *Pool) cacheDuePages() int64 {
	const firstPages = 4096
	offered := p.tiering.cache.Offered()
	if offered == 0 || p.raid.HostFull() || p.raid.Backlog().Pending {
		return 0
	}
	pages := int64(firstPages)
	for pages < 4*offered {
		pages *= 2
	}
	return min(pages, p.cacheBytes/16/readcache.BytesPerPage)
}

// cacheDueBytes is how much of the SSD tier's space that takes, or may.
func (p *Pool) cacheDueBytes() int64 {
	shape := p.raid.Shape(raid.SSD)
	if shape.Data == 0 {
		return 0
	}
	bytes := p.cacheDuePages() * blockBytes * int64(shape.Data) / int64(shape.Data+shape.Parity)
	return min(bytes, p.raid.Space(raid.SSD).TotalBytes/100*cachePercent)
}

// sizeCache grows the read cache as far as it is due and there is room to spare, or empties it.
func (p *Pool) sizeCache() {
	t, pages := &p.tiering, p.cacheDuePages()
	if pages == 0 {
		if t.cache.Pages() > 0 {
			p.shrinkCache(1 << 62)
		}
		return
	}
	t.cacheMu.Lock()
	defer t.cacheMu.Unlock()
	for t.cache.Pages() < pages {
		bytes := (pages - t.cache.Pages()) * blockBytes
		if p.sizes().holdsData(raid.SSD) {
			due := p.cacheDueBytes() - t.cacheBytes.Load()
			spare := locked(p, func() int64 {
				b := p.budget()
				return min(b.headroom-2*b.lowWater, p.freeOn(raid.SSD)-p.raid.Space(raid.SSD).TotalBytes/10)
			})
			if bytes = min(bytes, due, spare); bytes < 256<<10 {
				return
			}
		}
		room := p.raid.NewScratch(min(bytes, 256<<20))
		if room == nil {
			return
		}
		t.cacheBytes.Add(room.SpaceBytes())
		t.cache.Grow(room)
	}
}

// shrinkCache gives back so much space, as far as the cache has it, and reports whether it had any.
func (p *Pool) shrinkCache(bytes int64) (shrank bool) {
	t := &p.tiering
	t.cacheMu.Lock()
	defer t.cacheMu.Unlock()
	for bytes > 0 {
		room, ok := t.cache.Shrink().(*raid.Scratch)
		if !ok {
			break
		}
		t.cacheBytes.Add(-room.SpaceBytes())
		bytes, shrank = bytes-room.SpaceBytes(), true
	}
	return shrank
}

// readCached serves what it can of a plan from the read cache, and leaves the rest in it.
func (p *Pool) readCached(f *fetching, wait bool) {
	cache, rest := p.tiering.cache, f.wanted[:0]
	for _, w := range f.wanted {
		// On HDD, a stream is read faster in one piece.
		if w.Remote() || f.random && w.Slab.Tier() == raid.HDD {
			if at, ok := cache.Find(w.to, f.random); ok && cache.Read(at, w.out, w.to.Value, wait) {
				f.cached = append(f.cached, w)
				continue
			}
		}
		rest = append(rest, w)
	}
	f.wanted = rest
}

// noteRead counts a host's read that has succeeded, and offers the cache the blocks that were slow to come.
func (p *Pool) noteRead(f *fetching, waited bool) {
	t := &p.tiering
	if len(f.cached) > 0 {
		t.reads.cached.Add(int64(len(f.cached)))
	}
	var last *chunkmap.Slab
	for _, list := range [...][]wanted{f.cached, f.wanted} {
		for _, w := range list {
			if f.random && w.Slab != last {
				w.Slab.Reads.Add(1)
			}
			last = w.Slab
		}
	}
	for _, w := range f.wanted {
		tier := w.Slab.Tier()
		if t.reads.byTier[tier].Add(1); f.random && waited && tier != raid.SSD {
			if t.cache.Pages() == 0 && t.cache.Offered() == 0 {
				t.cache.Put(w.to, w.out) // With no room this is only an offer, which is what makes room due.
				p.sizeCache()
			}
			if t.cache.Put(w.to, w.out) {
				w.Slab.Cached.Add(1)
			}
		}
	}
}
