package layout

import (
	"time"

	"github.com/slabd/slabd/raid"
)

// Counters is what monitoring wants to know beside the Status. Counts begin when the pool is opened.
type Counters struct {
	// JournalUsedBytes is what records take, and what staged blocks have a claim on.
	JournalUsedBytes int64
	// MovedBytes is what the mover has written, and ReclaimedBytes the dead slots that it has left behind.
	MovedBytes, ReclaimedBytes int64
	// MoverBacklogBytes is the live data in the slabs that the mover has found worth merging.
	MoverBacklogBytes int64
	// PageHits counts look-ups of the catalog's pages that memory answered, and PageMisses the pages loaded.
	PageHits, PageMisses int64
	// ScrubbedAt is when the last scrub ended, or else when the pool was made.
	ScrubbedAt time.Time
	// Space is by tier, and Traffic by the path of the device.
	Space   [raid.HDD + 1]raid.Space
	Traffic map[string]*raid.Traffic
}

// Counters holds the pool's lock for a moment.
func (p *Pool) Counters() Counters {
	m := &p.mover
	c := Counters{
		MovedBytes: m.movedBytes.Load(), ReclaimedBytes: m.reclaimedBytes.Load(), MoverBacklogBytes: m.backlogBytes.Load(),
		ScrubbedAt: p.raid.Scrub().Since, Traffic: p.raid.Traffic(),
	}
	for t := range c.Space {
		c.Space[t] = p.raid.Space(raid.Tier(t))
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	c.JournalUsedBytes = min(p.journal.usedBytes(p.stage.blocks), p.journal.mirror.Len())
	c.PageHits, c.PageMisses = p.cache.Lookups()
	return c
}

// Slices lists those of each device in order, by path.
func (p *Pool) Slices() map[string][]raid.SliceStatus { return p.raid.Slices() }
