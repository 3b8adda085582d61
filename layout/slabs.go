package layout

import "github.com/slabd/slabd/layout/internal/chunkmap"

// eachSlab visits the slabs on the devices under the lock, a few at a time. It
// may visit one twice, and miss one that is new.
func (p *Pool) eachSlab(visit func(*chunkmap.Slab)) { p.eachOf(p.chunks.Slabs.All, visit) }

// eachObject is eachSlab for the slabs in the cloud.
func (p *Pool) eachObject(visit func(*chunkmap.Slab)) { p.eachOf(p.chunks.Slabs.Objects, visit) }

// eachOf goes backward, as a slab only ever changes place from the end of its list.
func (p *Pool) eachOf(list func() []*chunkmap.Slab, visit func(*chunkmap.Slab)) {
	const perTurn = 2048
	for at := locked(p, func() int { return len(list()) }); at > 0; at -= perTurn {
		p.mu.Lock()
		all := list()
		for _, s := range all[min(max(at-perTurn, 0), len(all)):min(at, len(all))] {
			visit(s)
		}
		p.mu.Unlock()
	}
}
