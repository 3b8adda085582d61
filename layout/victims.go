package layout

import (
	"cmp"
	"slices"
	"time"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/raid"
)

// appetite is the share of a slab, in 64ths, that must be dead for the mover to take it.
type appetite int64

const (
	mostlyDead appetite = 56 // while hosts write, and there is room
	halfDead   appetite = 32 // when they do not
	anyGain    appetite = 1  // when room is short, or on request
)

func (a appetite) takes(s *chunkmap.Slab) bool {
	return (int64(s.Filled)-s.Live())*64 >= int64(s.Filled)*int64(a)
}

// home is what slabs must share to be merged.
type home struct {
	region uint32
	tier   raid.Tier
}

func homeOf(s *chunkmap.Slab) home { return home{s.Region, s.Tier()} }

type candidate struct {
	slab      *chunkmap.Slab
	score     float64
	liveBytes int64 // when it was ranked
}

func liveBytes(list []candidate) (n int64) {
	for _, c := range list {
		n += c.liveBytes
	}
	return n
}

// rank lists the slabs up to an ID that are worth moving, best first: by the
// space that a move frees and how long that is likely to last, over the bytes
// that it reads and writes. Small slabs are worth merging, dead slots or not,
// once there are a few, as each costs memory and padding.
func (p *Pool) rank(want appetite, last slab.ID) []candidate {
	var ranked []candidate
	small := map[home][]candidate{}
	var homes []home
	now := time.Now().UnixMilli()
	p.eachSlab(func(s *chunkmap.Slab) {
		if s.Stuck || s.ID > last {
			return
		}
		live := float64(s.Live()) / float64(s.Placement.SpaceBytes())
		c := candidate{s, (1 - live) / (2 * live) * float64(max(now-s.Written, 0)+1000), s.Live()}
		if want.takes(s) {
			ranked = append(ranked, c)
		} else if h := homeOf(s); p.isSmall(s, want) {
			if small[h] == nil {
				homes = append(homes, h)
			}
			small[h] = append(small[h], c)
		}
	})
	for _, h := range homes {
		if len(small[h]) >= 8 || want == anyGain && len(small[h]) >= 2 {
			ranked = append(ranked, small[h]...)
		}
	}
	slices.SortFunc(ranked, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(b.score, a.score), cmp.Compare(a.slab.ID, b.slab.ID))
	})
	return slices.CompactFunc(ranked, func(a, b candidate) bool { return a.slab == b.slab })
}

func (p *Pool) isSmall(s *chunkmap.Slab, want appetite) bool {
	filled, space := int64(s.Filled), s.Placement.SpaceBytes()
	return filled < p.sizes().slabBytes()/8 || filled < p.sizes().slabBytes()*2/3 && (space-filled)*64 >= space*int64(want)
}

// pickVictims pins the slabs for one move. A ranking serves for several moves,
// so that its cost does not grow with the pool.
func (p *Pool) pickVictims(want appetite, last slab.ID) []*chunkmap.Slab {
	m := &p.mover
	if m.rankedFor == want && m.rankedTo == last {
		if victims := p.takeBatch(want, false); victims != nil {
			return victims
		}
	}
	m.ranked, m.rankedFor, m.rankedTo = p.rank(want, last), want, last
	m.backlogBytes.Store(liveBytes(m.ranked))
	m.movesLeft = locked(p, func() int { return len(p.chunks.Slabs.All()) })/256 + 1
	return p.takeBatch(want, true)
}

func (p *Pool) takeBatch(want appetite, fresh bool) []*chunkmap.Slab {
	const maxVictims = 64
	m := &p.mover
	p.mu.Lock()
	defer p.mu.Unlock()
	for m.movesLeft--; m.movesLeft >= 0 && len(m.ranked) > 0; {
		var victims []*chunkmap.Slab
		var bytes int64
		window := m.ranked[:min(len(m.ranked), 16*maxVictims)]
		kept := slices.DeleteFunc(slices.Clone(window), func(c candidate) bool {
			s := c.slab
			if s.Live() == 0 || s.Stuck {
				return true
			}
			if len(victims) > 0 && (len(victims) == maxVictims || homeOf(s) != homeOf(victims[0]) ||
				bytes+s.Live() > p.sizes().batchBytes() || bytes >= p.sizes().slabBytes()*3/4) {
				return false
			}
			victims, bytes = append(victims, s), bytes+s.Live()
			return true
		})
		m.backlogBytes.Add(liveBytes(kept) - liveBytes(window))
		m.ranked = m.ranked[len(window)-len(kept):]
		copy(m.ranked, kept)
		// Moving one small slab by itself would gain nothing.
		if len(victims) > 1 || len(victims) == 1 && want.takes(victims[0]) {
			for _, s := range victims {
				s.Pin()
			}
			return victims
		}
		if !fresh {
			break
		}
	}
	return nil
}
