package raid

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/slabd/slabd/raid/internal/label"
)

// Scrub is the state of the scrub under way, or of the last.
type Scrub struct {
	Running bool
	// Started is zero if there never was one. Since is when the pool was made or the last ended.
	Started, Since time.Time
	// CheckedBytes and RepairedBytes count on the devices, parity included.
	CheckedBytes, TotalBytes, RepairedBytes, LostBytes int64
}

// Scrub describes the scrub.
func (p *Pool) Scrub() Scrub {
	p.mu.Lock()
	defer p.mu.Unlock()
	r := p.upkeep.Scrub
	s := Scrub{
		Running: r.Running, Since: time.Unix(r.Since, 0), CheckedBytes: r.CheckedBytes, TotalBytes: r.CheckedBytes,
		RepairedBytes: r.RepairedBytes, LostBytes: r.LostBytes,
	}
	if r.Started > 0 {
		s.Started = time.Unix(r.Started, 0)
	}
	for _, g := range p.groups {
		if r.Running && g.id >= r.NextGroup && g.id < r.EndGroup && !g.journal {
			s.TotalBytes += g.usedRows * rowBytes * int64(g.width()-g.lost())
		}
	}
	return s
}

// BeginScrub starts a scrub from the beginning, and checks the labels and root records.
func (p *Pool) BeginScrub() error {
	p.scrubMu.Lock()
	defer p.scrubMu.Unlock()
	if err := p.Sync(); err != nil {
		return err
	}
	p.rootMu.Lock()
	defer p.rootMu.Unlock()
	record := label.Scrub{Running: true, Started: time.Now().Unix()}
	for _, d := range p.members() {
		if d.online() {
			checked, damaged := p.checkEnds(d)
			record.CheckedBytes, record.RepairedBytes = record.CheckedBytes+checked, record.RepairedBytes+damaged
		}
	}
	p.mu.Lock()
	record.Since, record.EndGroup = p.upkeep.Scrub.Since, p.nextGroup
	p.upkeep.Scrub = record
	p.mu.Unlock()
	// Writing both slots of each end anew is the repair.
	for range label.Slots {
		if err := p.writeRoots(); err != nil {
			return err
		}
	}
	return nil
}

// checkEnds reads a device's labels and newest root records, and counts the damaged ones.
func (p *Pool) checkEnds(d *device) (checked, damaged int64) {
	check := func(offset, length int64, good func([]byte) bool) {
		b := make([]byte, length)
		checked += length
		if err := p.perform(d, request{action: readMedia, buf: b, offset: offset}); err != nil {
			d.readErrors.Add(1)
		} else if good(b) {
			return
		} else {
			d.checksumErrors.Add(1)
		}
		d.labelsWhole, damaged = false, damaged+label.Bytes
		d.repairs.Add(1)
	}
	for end, next := range d.nextSlot {
		check(d.geometry.LabelOffset(end), label.Bytes, func(b []byte) bool { return bytes.Equal(b, p.labelOf(d).Encode()) })
		check(d.geometry.SlotOffset(end, (next+1)%label.Slots), int64(len(p.root.last)), func(b []byte) bool { return bytes.Equal(b, p.root.last) })
	}
	return checked, damaged
}

// ScrubNext checks the next group of the scrub under way: it reads every slice
// from the media, verifies the data, and compares the parity. It reports whether
// the scrub goes on. lost takes the count of lost bytes from the Mender.
func (p *Pool) ScrubNext(ctx context.Context, m Mender, lost func() int64) (more bool, err error) {
	p.scrubMu.Lock()
	defer p.scrubMu.Unlock()
	g, placements := p.nextToScrub()
	if g == nil {
		return false, p.settle()
	}
	var checked int64
	before := p.repairs()
	for _, pl := range placements {
		err := p.mendPlacement(ctx, m, g, pl, true, func(m *mending) error {
			for i, c := range m.columns {
				if c.good() {
					checked += m.run.columnBytes()
					m.restore(i)
				}
			}
			return nil
		})
		if err != nil {
			return true, err
		}
	}
	repaired, lostBytes := (p.repairs()-before)*rowBytes, lost()
	if repaired > 0 {
		if err := p.Sync(); err != nil {
			return true, err
		}
	}
	p.mu.Lock()
	s := &p.upkeep.Scrub
	s.NextGroup = g.id + 1
	s.CheckedBytes, s.RepairedBytes, s.LostBytes = s.CheckedBytes+checked, s.RepairedBytes+repaired, s.LostBytes+lostBytes
	if time.Since(p.scrubSavedAt) > 10*time.Second {
		p.scrubSavedAt = time.Now()
		p.tableVersion.Add(1)
	}
	p.mu.Unlock()
	return true, p.settle()
}

// nextToScrub ends the scrub if there is no group left.
func (p *Pool) nextToScrub() (*group, []*placement) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := &p.upkeep.Scrub
	if !s.Running {
		return nil, nil
	}
	first, _ := p.groupFrom(s.NextGroup)
	for _, g := range p.groups[first:] {
		if g.id < s.EndGroup && !g.journal && g.usedRows > 0 {
			return g, slices.Clone(g.placements)
		}
	}
	s.Running, s.Since = false, time.Now().Unix()
	p.tableVersion.Add(1)
	return nil, nil
}

func (p *Pool) repairs() (n int64) {
	for _, d := range p.members() {
		n += d.repairs.Load()
	}
	return n
}
