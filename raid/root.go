package raid

import (
	"cmp"
	"fmt"

	"github.com/slabd/slabd/raid/internal/label"
)

const maxPathBytes = 200

type rootState struct {
	sequence, settled uint64
	payload           []byte
	// last is the latest record, as it was written.
	last []byte
}

// Payload is the argument of the latest Commit.
func (p *Pool) Payload() []byte {
	p.rootMu.Lock()
	defer p.rootMu.Unlock()
	return p.root.payload
}

// Sync makes durable every write that has returned.
func (p *Pool) Sync() error {
	p.syncDevices()
	return p.settle()
}

// Commit makes every write durable, and then a payload of up to 16 KiB, which
// Open finds again. After an error the pool is halted, as it is not known which
// payload counts.
func (p *Pool) Commit(payload []byte) error {
	if err := p.Sync(); err != nil {
		return err
	}
	p.rootMu.Lock()
	defer p.rootMu.Unlock()
	p.root.payload = payload
	p.tableVersion.Add(1)
	return p.writeRoots()
}

func (p *Pool) syncDevices() {
	p.mu.Lock()
	p.epoch++
	epoch := p.epoch
	p.mu.Unlock()
	var dirty []*device
	for _, d := range p.members() {
		if d.online() && d.synced.Load() < d.written.Load() {
			dirty = append(dirty, d)
		}
	}
	p.each(len(dirty), func(i int) { p.sync(dirty[i]) })
	p.mu.Lock()
	p.syncedEpoch = max(p.syncedEpoch, epoch)
	p.mu.Unlock()
}

// settle records any new groups and failed devices. Until then, nothing that
// was written may be called durable.
func (p *Pool) settle() error {
	if version := p.tableVersion.Load(); p.durableVersion.Load() < version {
		p.rootMu.Lock()
		defer p.rootMu.Unlock()
		if p.durableVersion.Load() < version {
			return p.writeRoots()
		}
	}
	return p.Halted()
}

// writeRoots writes root records until one has reached every device that it
// lists as online.
func (p *Pool) writeRoots() error {
	for {
		if err := p.Halted(); err != nil {
			return err
		}
		p.root.sequence++
		root, version, room := p.snapshot()
		// A halt that the snapshot has seen must not be recorded.
		if err := p.Halted(); err != nil {
			return err
		}
		b, members := root.Encode(p.id), p.members()[:len(root.Devices)]
		if int64(len(b)) > room {
			return p.halt(fmt.Errorf("a root record of %d bytes does not fit on the smallest device", len(b)))
		}
		errs := make([]error, len(members))
		p.each(len(members), func(i int) {
			if !root.Devices[i].Out {
				errs[i] = p.writeRoot(members[i], b)
			}
		})
		if err := cmp.Or(errs...); err != nil {
			return p.halt(fmt.Errorf("writing the root record: %w", err))
		}
		complete := true
		for i, d := range members {
			complete = complete && root.Devices[i].Out != d.online()
		}
		if complete {
			p.root.settled, p.root.last = p.root.sequence, b
			p.mu.Lock()
			p.recorded = [][]label.Group{root.Groups}
			p.mu.Unlock()
			p.durableVersion.Store(version)
			return p.Halted()
		}
	}
}

func (p *Pool) writeRoot(d *device, b []byte) error {
	if !d.labelsWhole {
		if err := p.writeLabels(d); err != nil {
			return err
		}
		d.labelsWhole = true
	}
	for end, slot := range d.nextSlot {
		if err := p.write(d, b, d.geometry.SlotOffset(end, slot)); err != nil {
			return err
		}
		d.nextSlot[end] = (slot + 1) % label.Slots
	}
	p.sync(d)
	return nil
}

func (p *Pool) snapshot() (_ *label.Root, version uint64, roomBytes int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	root := &label.Root{Sequence: p.root.sequence, Settled: p.root.settled, NextGroup: p.nextGroup, Upkeep: p.upkeep, Payload: p.root.payload}
	for t := range p.tiers {
		root.Tiers = append(root.Tiers, p.tiers[t].Tier)
	}
	for _, d := range p.members() {
		root.Devices = append(root.Devices, d.record())
	}
	for _, g := range p.groups {
		root.Groups = append(root.Groups, g.record())
	}
	p.recorded = append(p.recorded, root.Groups)
	return root, p.tableVersion.Load(), p.slotBytes()
}
