package layout

import (
	"math/bits"
	"slices"

	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/tree"
	"github.com/slabd/slabd/raid"
)

const (
	maxPieceBlocks = 256
	// usualDeltaBytes is what a delta is kept under, so that it fits the working reserve and is quick to replay.
	usualDeltaBytes = 16 << 20
)

// sizes are the buffers and reserves of a pool, which scale with it.
type sizes struct {
	// stagedBlocks bounds the blocks that are in no slab yet.
	stagedBlocks int
	chunkSlots   int
	// pieceBlocks is the most that one step writes, and so is written atomically.
	pieceBlocks int
	// deltaBytes is the room for one delta, and so bounds the changed pages.
	deltaBytes int64
	// fingerprintBytes is the part of the cache that the dedup index takes.
	fingerprintBytes int64
	// regionExtents is the size at which a region is split.
	regionExtents int64
	// moverBytes is the room that the mover copies into when the pool is full.
	moverBytes int64
	// keptForDeltas is the deltas' part of the working reserve in thin devices.
	keptForDeltas int64

	// dataTiers may hold slabs and catalogTiers the catalog, fastest first.
	// The catalog's room is reserved on reserveTier.
	dataTiers, catalogTiers []raid.Tier
	reserveTier             raid.Tier
	// catalogData is the number of data slices of the reserve tier's groups.
	catalogData int64
	// rowBytes is the most that a slab's padding can come to.
	rowBytes int64
}

// journalBytes is a sixteenth of a small pool, and grows slowly from there.
func journalBytes(r *raid.Pool) int64 {
	total := r.Space(raid.SSD).TotalBytes + r.Space(raid.HDD).TotalBytes
	n := min(total/16, max(32<<20, total/256), 256<<20)
	var flashBytes, flashDevices int64
	for _, d := range r.Status().Devices {
		if d.Tier == raid.SSD && d.State == raid.Online {
			flashBytes, flashDevices = flashBytes+d.SizeBytes, flashDevices+1
		}
	}
	if flashDevices > 0 {
		n = min(n, flashBytes/flashDevices/4)
	}
	return 1 << (bits.Len64(uint64(max(n, 4<<20))) - 1)
}

func (p *Pool) sizes() *sizes { return p.scale.Load() }

func sizesFor(o raid.Outlook, journalBytes, cacheBytes int64) *sizes {
	s := new(sizes)
	parity := max(o.Shapes[raid.SSD].Parity, o.Shapes[raid.HDD].Parity)
	for _, t := range []raid.Tier{raid.SSD, raid.HDD} {
		shape := o.Shapes[t]
		if shape.Data == 0 {
			continue
		}
		s.dataTiers = append(s.dataTiers, t)
		s.rowBytes = max(s.rowBytes, int64(shape.Data)*blockBytes)
		if shape.Parity == parity {
			if s.catalogTiers == nil || o.TotalBytes[t] > o.TotalBytes[s.reserveTier] {
				s.reserveTier, s.catalogData = t, int64(shape.Data)
			}
			s.catalogTiers = append(s.catalogTiers, t)
		}
	}
	total := o.TotalBytes[s.reserveTier]
	// The journal must hold the staged blocks twice, and leave room to work in.
	s.stagedBlocks = int(min(journalBytes/4, 32<<20) / blockBytes)
	s.chunkSlots = min(s.stagedBlocks/4, pointer.MaxSlots)
	s.pieceBlocks = min(s.chunkSlots, maxPieceBlocks)
	s.deltaBytes = max(min(total/48, max(32<<20, total/256), 1<<30), 1<<20)
	s.fingerprintBytes, s.regionExtents = cacheBytes/4, 4096
	s.moverBytes = max(3*s.batchBytes(), min(total/64, 256<<20))
	s.keptForDeltas = s.hardened(min(s.deltaBytes, usualDeltaBytes))
	return s
}

// keep tops up the working reserve: room for the staged blocks and the mover,
// and out of their reach, for some deltas and a new base.
func (s *sizes) keep(r *raid.Pool, baseBytes int64) error {
	forCatalog := s.keptForDeltas + s.hardened(baseBytes)
	return r.Keep(s.reserveTier, s.stagedBytes()+2*s.batchBytes()+forCatalog, forCatalog)
}

func (s *sizes) slabBytes() int64   { return int64(s.chunkSlots) * blockBytes }
func (s *sizes) stagedBytes() int64 { return int64(s.stagedBlocks) * blockBytes }

// holdsData reports whether slabs can be put on a tier of devices.
func (s *sizes) holdsData(t raid.Tier) bool { return slices.Contains(s.dataTiers, t) }

// stepBlocks is the most that any step stores.
func (s *sizes) stepBlocks() int { return min(s.chunkSlots, tree.RangeBlocks) }

// batchBytes is the most that the mover puts into one slab.
func (s *sizes) batchBytes() int64 { return s.slabBytes() * 3 / 2 }

// hardened is the space that n bytes of catalog take.
func (s *sizes) hardened(n int64) int64 { return n * s.catalogData / max(s.catalogData-1, 1) }
