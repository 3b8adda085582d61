package raid

import "slices"

// Backlog is the work that the pool's devices and shape call for.
type Backlog struct {
	// RebuildBytes is to be written to restore parity, and MoveBytes to empty devices.
	RebuildBytes, MoveBytes int64
	// ReshapeBytes lies in groups that have another shape than their tier.
	ReshapeBytes int64
	Rebalancing  bool
	// Cornered says that a group waits for a device that it does not have already.
	Cornered bool
	// Pending says that there is any work at all, be it only on empty groups.
	Pending bool
}

// Bytes is all the work that can be counted.
func (b Backlog) Bytes() int64 { return b.RebuildBytes + b.MoveBytes + b.ReshapeBytes }

// Backlog describes the work ahead.
func (p *Pool) Backlog() (b Backlog) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, g := range p.groups {
		switch {
		case p.outdated(g):
			b.ReshapeBytes += g.dataBytes(g.usedRows)
		case p.wantsRefill(g) && g.lost() > 0:
			b.RebuildBytes += g.usedRows * rowBytes * int64(g.lost())
		case p.wantsRefill(g):
			b.MoveBytes += g.usedRows * rowBytes
		}
		b.Cornered = b.Cornered || p.wantsRefill(g) && !g.rebuilding && !p.outdated(g) && p.cornered(g)
		b.Pending = b.Pending || g.setbacks < maxSetbacks && (p.outdated(g) || p.wantsRefill(g) || g.usedRows == 0 && (g.lost() > 0 || g.leaving()))
	}
	b.Rebalancing = (p.tiers[SSD].Rebalance || p.tiers[HDD].Rebalance) && b.RebuildBytes+b.MoveBytes == 0
	b.Pending = b.Pending || b.Rebalancing ||
		slices.ContainsFunc(p.members(), func(d *device) bool { return !d.staying() && !d.gone() })
	return b
}
