package layout

import (
	"sync"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/slab"
)

// objectBlocks is how many blocks an object gets, whatever the size of the pool's own slabs.
const objectBlocks = 1024

// cargo is blocks on their way into one slab.
type cargo struct {
	region  uint32
	parcels []parcel
	data    *[objectBlocks]block
	limit   int
	// written and reads are the highest of its sources.
	written int64
	reads   uint32
}

// parcel is a slot in a cargo.
type parcel struct {
	chunk *slab.Chunk
	slab.Slot
	from slab.ID
	data *block
}

var cargoHolds = sync.Pool{New: func() any { return new([objectBlocks]block) }}

func (s *shipment) newCargo(region uint32) *cargo {
	if s.tier == chunkmap.Cloud {
		return &cargo{region: region, limit: objectBlocks}
	}
	return &cargo{region: region, limit: s.pool.sizes().chunkSlots}
}

// add copies a block into the cargo, and delivers that if it is full.
func (s *shipment) add(from *chunkmap.Slab, chunk *slab.Chunk, slot slab.Slot, data []byte) error {
	s.mu.Lock()
	c := s.cargo
	if c.data == nil {
		c.data = cargoHolds.Get().(*[objectBlocks]block)
	}
	c.data[len(c.parcels)] = block(data)
	c.parcels = append(c.parcels, parcel{chunk, slot, from.ID, &c.data[len(c.parcels)]})
	c.written, c.reads = max(c.written, from.Written), max(c.reads, from.Reads.Load())
	full := len(c.parcels) == c.limit
	if full {
		s.cargo = s.newCargo(c.region)
	}
	s.mu.Unlock()
	if full {
		return s.deliver(c)
	}
	return nil
}
