package layout

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/raid"
)

// deliver stores a cargo as a slab, and switches the chunk map to it.
func (s *shipment) deliver(c *cargo) (err error) {
	if len(c.parcels) == 0 {
		return nil
	}
	defer cargoHolds.Put(c.data)
	p := s.pool
	slices.SortFunc(c.parcels, func(a, b parcel) int { return cmp.Or(a.chunk.ID.Compare(b.chunk.ID), cmp.Compare(a.Number, b.Number)) })
	// A slot that a merge moved from one source into another has been loaded twice.
	c.parcels = slices.CompactFunc(c.parcels, func(a, b parcel) bool { return a.chunk.ID == b.chunk.ID && a.Number == b.Number })
	header := locked(p, p.newHeader)
	for _, pc := range c.parcels {
		if n := len(header.Chunks); n == 0 || header.Chunks[n-1].ID != pc.chunk.ID {
			header.Chunks = append(header.Chunks, slab.Chunk{ID: pc.chunk.ID, Volume: pc.chunk.Volume, Generation: pc.chunk.Generation})
		}
		last := &header.Chunks[len(header.Chunks)-1]
		last.Slots = append(last.Slots, pc.Slot)
	}
	if s.tier == chunkmap.Cloud {
		err = s.send(c, header)
	} else {
		err = s.store(c, header)
	}
	if err == nil {
		s.doneBytes.Add(int64(len(c.parcels)) * blockBytes)
	}
	return err
}

// send makes a cargo an object.
func (s *shipment) send(c *cargo, header *slab.Header) error {
	p, parcels := s.pool, c.parcels
	chunks := make([]ObjectChunk, len(header.Chunks))
	for i, h := range header.Chunks {
		chunks[i] = ObjectChunk{Origin: h.ID.Origin, Number: h.ID.Number, Volume: h.Volume, Generation: h.Generation}
		for _, slot := range h.Slots {
			chunks[i].Blocks = append(chunks[i].Blocks, ObjectBlock{Slot: uint16(slot.Number), Block: slot.Block, Checksum: slot.Checksum, Data: parcels[0].data[:]})
			parcels = parcels[1:]
		}
	}
	object, send, err := p.cloud().Pack(uint64(header.ID), s.account, chunks)
	if err != nil {
		return err
	}
	for i, h := range header.Chunks {
		for n := range h.Slots {
			h.Slots[n].Offset, h.Slots[n].Length = chunks[i].Blocks[n].Extent.packed()
		}
	}
	to := newObjectSlab(header.ID, object, len(c.parcels))
	to.Region, to.Written = c.region, c.written
	to.Pin()
	defer to.Unpin()

	// 1. Enter it in the transfer log, so that it is deleted if a crash comes between.
	err = p.change(func() error {
		err := p.admit(0)
		if err == nil {
			p.chunks.Slabs.Add(to)
			p.journal.logObject(to)
		}
		return err
	})
	if err == nil {
		err = p.flush()
	}
	// 2. Send it, and have it verified.
	if err == nil {
		err = send(s.ctx)
	}
	if err != nil {
		return err
	}
	// 3. Switch. The next consistency point makes that count, and frees the old slabs.
	p.tiering.sentBlocks.Add(int64(len(c.parcels)))
	return s.switchTo(to, c, header)
}

// store makes a cargo a slab on the devices.
func (s *shipment) store(c *cargo, header *slab.Header) error {
	p := s.pool
	s.localMu.Lock()
	defer s.localMu.Unlock()
	tier, err := s.findRoom(c)
	if err != nil {
		return err
	}
	compress := p.compresses(c.region)
	p.mover.mu.Lock() // The room that merges need is not to be used twice.
	defer p.mover.mu.Unlock()
	to, err := p.writeSlab(header, tier, func(packer *slab.Packer) error {
		parcels := c.parcels
		for _, h := range header.Chunks {
			for n := range h.Slots {
				packer.Add(&h.Slots[n], parcels[0].data[:], compress)
				parcels = parcels[1:]
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	if to.Region, to.Written = c.region, c.written; to.Tier() != tier && !s.anyLocal {
		err = errTierFull(tier)
	} else {
		err = s.switchTo(to, c, header)
	}
	if err != nil {
		p.raid.Free(to.Placement)
	}
	return err
}

func errTierFull(t raid.Tier) error {
	return refuse(errNoSpace, "no space on the %s tier: move another volume off it, or add a device", t)
}

// findRoom picks the tier on which a cargo fits uncompressed, or fails with "no space".
func (s *shipment) findRoom(c *cargo) (raid.Tier, error) {
	p, bytes := s.pool, int64(len(c.parcels))*chunkmap.Cost(blockBytes)
	reached, err := p.makeHeadroom(s.ctx, func(budget) int64 { return bytes })
	if short := 2*bytes - locked(p, func() int64 { return p.freeOn(s.tier) }); err == nil && short > 0 && !s.anyLocal {
		if s.tier == raid.SSD {
			p.shrinkCache(short)
		}
		err = p.checkpoint(ifChanged)
	}
	if err != nil {
		return 0, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	grows := slices.ContainsFunc(c.parcels, func(pc parcel) bool {
		from := p.chunks.Slabs.Get(pc.from)
		return from != nil && (from.Object != nil || !p.regions.get(c.region).objectives.Compression && p.regions.get(from.Region).objectives.Compression)
	})
	switch {
	case !reached || p.raid.HostFull() || grows && p.budget().spare < bytes+p.capacityBytes()/100*s.leavePercent:
		return 0, errNoSpace
	case !s.anyLocal && len(p.sizes().dataTiers) > 1 && p.freeOn(s.tier) < 2*bytes:
		return 0, errTierFull(s.tier)
	}
	return s.tier, nil
}

// freeOn is the space on a tier that slabs may take.
func (p *Pool) freeOn(t raid.Tier) int64 {
	free := p.raid.Space(t).FreeBytes
	if t == p.sizes().reserveTier {
		free -= p.catalogRoom()
	}
	return free
}

func (s *shipment) switchTo(to *chunkmap.Slab, c *cargo, header *slab.Header) error {
	p, parcels := s.pool, c.parcels
	var moves []chunkmap.Move
	for _, h := range header.Chunks {
		bySource := map[slab.ID][]slab.Slot{}
		for _, slot := range h.Slots {
			bySource[parcels[0].from], parcels = append(bySource[parcels[0].from], slot), parcels[1:]
		}
		for _, from := range slices.Sorted(maps.Keys(bySource)) {
			moves = append(moves, chunkmap.Move{Chunk: h.ID, From: from, Slots: bySource[from], Region: s.region})
		}
	}
	to.Reads.Store(c.reads)
	err := p.doBounded(func() error {
		marks := chunkmap.Marks{Region: c.region, HeldUntil: s.hold, FirstBackup: s.backup, LastBackup: s.backup}
		for i, move := range moves {
			from := p.chunks.Slabs.Get(move.From)
			if from != nil && s.forbidden(from) {
				moves[i].Slots = nil
			}
			// What a backup keeps in the bucket anyway need never be sent again.
			if moves[i].Keep = s.backup != 0 || p.kept(from) && !s.evacuating; from != nil && from.Live() > 0 {
				marks.Used = max(marks.Used, from.Used)
			}
		}
		if s.hold != 0 && to.Object == nil {
			marks.Used = chunkmap.SecondOf(time.Now())
		}
		if to.Object == nil {
			to.Marks = marks
		}
		err := p.chunks.Switch(to, moves)
		if err == nil && to.Object != nil && to.Live() > 0 {
			*p.chunks.Slabs.Mark(to) = marks
		}
		if err == nil && to.Tier() == raid.HDD {
			p.noteLanded(c.region)
		}
		return err
	})
	if err == nil {
		p.mover.movedBytes.Add(int64(to.Filled))
	}
	return err
}

// forbidden reports, under the lock, that a slab's objectives have changed since it was picked to go down.
func (s *shipment) forbidden(from *chunkmap.Slab) bool {
	return s.route == route{tier: s.tier} && s.tier > from.Tier() && !s.pool.demandOn(from).allows(s.tier)
}
