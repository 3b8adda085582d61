package raid

import (
	"slices"

	"github.com/slabd/slabd/raid/internal/spans"
)

// Scratch is room on the SSDs for a cache. It is overwritten in place, has no
// parity, and is recorded nowhere, so a restart frees it. Any of its 4 KiB pages
// may come back with other contents, or not at all.
type Scratch struct {
	pool *Pool
	run
	// own says that the group is a single slice of a tier that holds no data, and is not the pool's.
	own bool
	// released is guarded by the group's guard.
	released bool
}

// NewScratch takes free room for about so many bytes or fewer, or returns nil.
func (p *Pool) NewScratch(sizeBytes int64) *Scratch {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.tiers[SSD].Data == 0 {
		return p.scratchSlice(sizeBytes)
	}
	for _, g := range slices.Backward(p.groups) {
		if s := p.scratchRows(g, sizeBytes); s != nil {
			return s
		}
	}
	if g := p.growTier(SSD); g != nil {
		return p.scratchRows(g, sizeBytes)
	}
	return nil
}

func (p *Pool) scratchRows(g *group, sizeBytes int64) *Scratch {
	if g.tier != SSD || !p.settled(g) {
		return nil
	}
	rows := min(max(sizeBytes/rowBytes/int64(g.width()), 1), g.rows)
	span, ok := g.free.FirstFit(min(rows, longRunRows))
	if !ok {
		return nil
	}
	s := &Scratch{pool: p, run: g.withdraw(span.Prefix(rows))}
	p.scratchBytes.Add(s.SpaceBytes())
	return s
}

func (p *Pool) scratchSlice(sizeBytes int64) *Scratch {
	sliceBytes := p.tiers[SSD].SliceBytes
	for _, d := range p.members() {
		if d.tier == SSD && d.takesSlices() && d.room(sliceBytes) > 0 {
			room, _ := d.free.FirstFit(sliceBytes)
			room = room.Prefix(min(max(sizeBytes/sliceBytes, 1), room.Len()/sliceBytes, d.room(sliceBytes)) * sliceBytes)
			d.free.Remove(room)
			g := &group{rows: room.Len() / rowBytes}
			g.table.Store(&[]column{{slice: slice{d, room.Start}}})
			return &Scratch{pool: p, run: run{group: g, rows: spans.Span{End: g.rows}}, own: true}
		}
	}
	return nil
}

// Pages is the number of pages.
func (s *Scratch) Pages() int { return int(s.rows.Len()) * s.group.width() }

// SpaceBytes is how much of its tier's Space the scratch takes.
func (s *Scratch) SpaceBytes() int64 { return s.group.dataBytes(s.rows.Len()) }

func (s *Scratch) page(n int) (*device, int64) {
	columns := s.group.columns()
	c := columns[n%len(columns)]
	return c.device, s.at(c.slice, int64(n/len(columns))*rowBytes)
}

// Read reports whether it has read a page, if need be by waiting.
func (s *Scratch) Read(n int, b []byte, wait bool) bool {
	d, at := s.page(n)
	if !wait {
		return d.online() && d.link.Load().tryRead(b, at)
	}
	return d.online() && s.pool.perform(d, request{action: readBriefly, buf: b, offset: at}) == nil
}

// Write reports whether it has written a page, which no sync waits for.
func (s *Scratch) Write(n int, b []byte) bool {
	s.group.guard.RLock()
	defer s.group.guard.RUnlock()
	d, at := s.page(n)
	return !s.released && d.online() && s.pool.Halted() == nil &&
		s.pool.change(d, request{action: write, buf: b, offset: at}) == nil
}

// Release gives the room back, once the writes under way have ended.
func (s *Scratch) Release() {
	p, g := s.pool, s.group
	g.guard.Lock()
	s.released = true
	g.guard.Unlock()
	if s.own {
		c := g.columns()[0]
		p.discard(c.device, c.offset, g.sliceBytes())
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if s.own {
		g.columns()[0].release(g.sliceBytes())
		return
	}
	g.free.Add(s.rows)
	g.undiscarded.Add(s.rows)
	p.scratchBytes.Add(-s.SpaceBytes())
}
