package layout

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/raid"
)

// Status is the state of a pool at one moment.
type Status struct {
	ID     string
	Health raid.Health
	// Problem says in words what has happened, if anything has, and Advice what to do.
	Problem, Advice string
	// Warnings are about damage that has been repaired.
	Warnings []string
	// Survives is how many more devices can fail with no loss, whichever they are.
	Survives int
	Lost     []Loss
	// CapacityBytes is what hosts can store, and UsedBytes what they have, as stored.
	CapacityBytes, UsedBytes int64
	// StagedBytes is the part of UsedBytes that is in no slab yet.
	StagedBytes                int64
	CatalogBytes, JournalBytes int64
	// CloudBytes is the length of all objects, dead ones included, and CacheBytes the room in the read cache.
	CloudBytes, CacheBytes int64
	// ForeignBytes is the size of all sources.
	ForeignBytes int64
	// Tiers lists those that have devices.
	Tiers   []TierStatus
	Devices []raid.DeviceStatus
	Scrub   raid.Scrub
	// RebuildRate is as set by SetRebuildRate.
	RebuildRate int64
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
	devices, backlog := p.raid.Status(), p.raid.Backlog()
	s := Status{
		ID: p.ID(), Health: devices.Health, Survives: devices.SurvivesAny, Devices: devices.Devices,
		Scrub: p.raid.Scrub(), RebuildRate: p.raid.RebuildRate(),
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	s.CapacityBytes, s.UsedBytes, s.StagedBytes = p.capacityBytes(), p.usedBytes(), int64(p.stage.blocks)*blockBytes
	s.CatalogBytes, s.JournalBytes = p.catalog.SpaceBytes(), p.journal.mirror.Len()
	s.CloudBytes, s.CacheBytes = p.chunks.Slabs.StoredBytes(chunkmap.Cloud), p.tiering.cache.Pages()*blockBytes
	for _, source := range p.sources {
		s.ForeignBytes += source.SizeBytes
	}
	if s.Lost = slices.Clone(p.loss.list); s.Lost != nil {
		s.Health = raid.HealthFailed
	}
	for _, t := range []raid.Tier{raid.SSD, raid.HDD} {
		if survives, ok := devices.Survives[t]; ok {
			shape, used := p.raid.Shape(t), p.chunks.Slabs.StoredBytes(t)
			s.Tiers = append(s.Tiers, TierStatus{t, shape.Data, shape.Parity, survives, used})
		}
	}
	p.explain(&s, devices, backlog)
	return s
}

// explain puts the state into words, the worst first.
func (p *Pool) explain(s *Status, devices raid.Status, b raid.Backlog) {
	var problems, advice []string
	say := func(problem, remedy string) {
		if problem != "" {
			problems = append(problems, problem)
		}
		if remedy != "" {
			advice = append(advice, remedy)
		}
	}
	if err := p.raid.Halted(); err != nil {
		s.Problem = "the pool takes no more writes: " + err.Error()
		s.Advice = "mend the devices and restart slabd; if they are gone for good, take what is left with `slabd pool import --force`"
		return
	}
	if s.Health == raid.HealthFailed {
		say("some data is lost, and reading it gives I/O errors", "bring back any device or object that you can, or else overwrite or trim what is listed as lost")
	}
	for _, d := range s.Devices {
		switch {
		case d.State == raid.Failed || d.State == raid.Missing:
			remedy := fmt.Sprintf("bring %s back, or run `slabd device replace %[1]s NEW`", d.Path)
			if d.Leaving {
				remedy = ""
			} else if d.UsedBytes == 0 && !slices.Contains(devices.Short, d.Tier) {
				remedy = fmt.Sprintf("nothing depends on %s any more: run `slabd device remove %[1]s`, or replace it", d.Path)
			}
			say(fmt.Sprintf("%s is %s (%s)", d.Path, d.State, d.Reason), remedy)
		case d.StaleBytes > 0:
			say(d.Path+" is back, and has missed writes", "")
		case d.ReadErrors+d.ChecksumErrors > 0:
			s.Warnings = append(s.Warnings, fmt.Sprintf("%s has had %d read errors and %d checksum errors, with %d repairs: replace it if they grow",
				d.Path, d.ReadErrors, d.ChecksumErrors, d.Repairs))
		}
	}
	switch stalled := p.realigning.stalled.Load(); {
	case b.Cornered:
		say("there is no room to rebuild: every other device is in the same parity groups", "add a device with `slabd device add`, and the rebuild starts")
	case stalled && b.RebuildBytes > 0:
		say("there is no room to rebuild", "add a device with `slabd device add`, or delete something, and the rebuild goes on")
	case stalled && b.Bytes() > 0:
		say("some data cannot be moved", "add a device, or delete something; if a block is lost, overwrite or trim it")
	case b.RebuildBytes > 0:
		say(humanize.IBytes(uint64(b.RebuildBytes))+" are being rebuilt", "")
	case b.ReshapeBytes > 0 && s.Health == raid.HealthDegraded:
		say(humanize.IBytes(uint64(b.ReshapeBytes))+" are being given the parity of the pool's shape", "")
	}
	if p.raid.HostFull() {
		say("the file system under the pool's devices is full", "free some space there, or trim a volume")
	}
	s.Problem, s.Advice = strings.Join(problems, "; "), strings.Join(advice, "; ")
}
