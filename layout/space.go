package layout

import (
	"sync"
	"time"

	"github.com/slabd/slabd/raid"
)

// Space is counted twice. What hosts may store is the capacity, against which
// only live slots count: it decides "no space". What can be written right now
// is the headroom, which dead slots use up too: when it runs short the mover
// works and writers wait. The capacity leaves a slack, so that the mover can
// always find dead slots before the headroom is gone.
const (
	slackPerMille = 60
	// catalogPerMille is the catalog's usual size, beside the data. A larger one takes from the capacity.
	catalogPerMille = 8
)

type spaceState struct {
	// reliefMu lets one waiting writer make room for all.
	reliefMu sync.Mutex
	// notBefore paces writers. Guarded by Pool.mu.
	notBefore time.Time
}

// budget is the pool's space at one moment.
type budget struct {
	// spare is how much more hosts may store.
	spare    int64
	headroom int64
	// lowWater is the headroom below which the mover works in earnest.
	lowWater int64
}

func (p *Pool) raidSpace() (sum raid.Space) {
	for _, t := range p.sizes().dataTiers {
		s := p.raid.Space(t)
		sum.TotalBytes, sum.FreeBytes = sum.TotalBytes+s.TotalBytes, sum.FreeBytes+s.FreeBytes
	}
	return sum
}

func (p *Pool) capacityBytes() int64 { return p.sizes().capacity(p.raidSpace().TotalBytes) }

func (s *sizes) capacity(totalBytes int64) int64 {
	n := totalBytes - s.stagedBytes() - s.moverBytes - s.hardened(3*s.deltaBytes)
	overhead := slackPerMille + s.hardened(3*catalogPerMille) + 1000*s.rowBytes/s.slabBytes()
	return max(n/1000*(1000-overhead), 0) &^ (1<<20 - 1)
}

// catalogNeed is the free space that the catalog may need at its present size:
// it grows to a base, as much again in deltas, and a new base beside them.
func (p *Pool) catalogNeed() int64 { return p.catalogRoomAt(p.catalog.BaseBytes()) }

func (p *Pool) catalogRoomAt(baseBytes int64) int64 {
	base, delta := p.sizes().hardened(baseBytes), p.sizes().hardened(p.sizes().deltaBytes)
	return max(3*(base+delta)-p.catalog.SpaceBytes(), base+2*delta)
}

// confined reports that the catalog may use only one of the two tiers.
func (s *sizes) confined() bool { return len(s.catalogTiers) < len(s.dataTiers) }

// catalogRoom is the space that slabs leave free on the reserve tier. A confined
// catalog goes on growing there while data goes to the other tier, so it is left
// room for a full pool from the start.
func (p *Pool) catalogRoom() int64 {
	if !p.sizes().confined() {
		return p.catalogNeed()
	}
	full := p.catalogRoomAt(p.capacityBytes() / 1000 * catalogPerMille)
	return max(p.catalogNeed(), min(full, p.raid.Space(p.sizes().reserveTier).FreeBytes))
}

// usedBytes is what counts against the capacity.
func (p *Pool) usedBytes() int64 {
	return p.chunks.Slabs.LiveBytes() + int64(p.stage.blocks)*blockBytes
}

func (p *Pool) budget() (b budget) {
	space, room := p.raidSpace(), p.catalogRoom()
	capacity := p.sizes().capacity(space.TotalBytes)
	excess := max(p.sizes().hardened(3*(p.catalog.BaseBytes()-capacity/1000*catalogPerMille)), 0)
	// Slots cost a little more than their bytes, which hosts should not have to know.
	b.spare = capacity + capacity/128 - p.usedBytes() - excess
	if p.sizes().confined() {
		b.spare = min(b.spare, (p.raid.Space(p.sizes().reserveTier).FreeBytes-p.catalogNeed())/3*(1000/catalogPerMille))
	}
	b.headroom = space.FreeBytes - room - p.sizes().moverBytes - int64(p.stage.blocks)*blockBytes
	// Space held free is space that dead slots cannot take, which makes moves dearer.
	reclaimable := space.TotalBytes - room - p.sizes().moverBytes - p.catalog.SpaceBytes() - p.usedBytes()
	b.lowWater = max(min(reclaimable/4, 2<<30), 0)
	return b
}

// mayGrow reports whether the catalog may grow for a change that stores no
// data. That stays possible for a while after writes have stopped.
func (p *Pool) mayGrow(b budget) bool { return b.spare > -p.sizes().deltaBytes/2 }
