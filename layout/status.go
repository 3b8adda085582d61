package layout

import (
	"strings"

	"github.com/slabd/slabd/raid"
)

// Status is the state of a pool at one moment.
type Status struct {
	ID     string
	Health raid.Health
	// Problem says in words what is wrong, if anything is.
	Problem string
	// CapacityBytes is what hosts can store, and UsedBytes what they have, as stored.
	CapacityBytes, UsedBytes int64
	// StagedBytes is the part of UsedBytes that is in no slab yet.
	StagedBytes                int64
	CatalogBytes, JournalBytes int64
	// Tiers lists those that have devices.
	Tiers   []TierStatus
	Devices []raid.DeviceStatus
}

// TierStatus is the state of a tier.
type TierStatus struct {
	Tier raid.Tier
	// Data is 0 for a tier that holds no slabs.
	Data, Parity int
	// Survives is how many more of its devices can fail with no loss.
	Survives int
	// UsedBytes is the length of its slabs, dead slots included.
	UsedBytes int64
}

// Status describes the pool.
func (p *Pool) Status() Status {
	devices := p.raid.Status()
	p.mu.Lock()
	defer p.mu.Unlock()
	s := Status{
		ID: p.ID(), Health: devices.Health, Problem: devices.Problem, Devices: devices.Devices,
		CapacityBytes: p.capacityBytes(), UsedBytes: p.usedBytes(), StagedBytes: int64(p.stage.blocks) * blockBytes,
		CatalogBytes: p.catalog.SpaceBytes(), JournalBytes: p.journal.mirror.Len(),
	}
	if p.raid.HostFull() {
		s.Problem = strings.TrimPrefix(s.Problem+"; "+errHost.Error(), "; ")
	}
	for _, t := range []raid.Tier{raid.SSD, raid.HDD} {
		if survives, ok := devices.Survives[t]; ok {
			shape := p.raid.Shape(t)
			s.Tiers = append(s.Tiers, TierStatus{t, shape.Data, shape.Parity, survives, p.chunks.Slabs.StoredBytes(t)})
		}
	}
	return s
}
