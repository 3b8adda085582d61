package layout

import (
	"errors"
	"slices"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/frames"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/raid"
)

func (p *Pool) readHeaderAt(pl raid.Placement, tag raid.Tag) (*slab.Header, error) {
	payload, err := frames.Read(p.raid, pl, int(tag.Frames), p.header(slab.ID(tag.Owner)).Seed())
	if err != nil {
		return nil, err
	}
	return slab.Decode(payload)
}

// slabReader reads slots in bulk, verified against their slab's header.
type slabReader struct {
	slots []*slab.Slot
	start uint32 // of buf in the slab
	buf   []byte
	plain block
}

// each visits the stored form of the chunks' slots, which are in the slab's order.
func (r *slabReader) each(pool *raid.Pool, s *chunkmap.Slab, chunks []slab.Chunk, visit func(*slab.Slot, []byte)) error {
	// Reading through a short gap costs less than another request.
	maxGap := uint32(16 << 10)
	if s.Placement.Tier() == raid.HDD {
		maxGap = hddReadBytes
	}
	r.slots = r.slots[:0]
	var end uint32
	for _, c := range chunks {
		for i := range c.Slots {
			slot := &c.Slots[i]
			if len(r.slots) > 0 && slot.Offset-end > maxGap {
				if err := r.flush(pool, s, end, visit); err != nil {
					return err
				}
			}
			r.slots, end = append(r.slots, slot), slot.Offset+uint32(slot.Length)
		}
	}
	return r.flush(pool, s, end, visit)
}

// keepReadable reads the chunks' slots, and drops and reports those that are lost.
func (r *slabReader) keepReadable(pool *raid.Pool, s *chunkmap.Slab, chunks []slab.Chunk, lost func(slab.Chunk, slab.Slot, error)) ([]slab.Chunk, error) {
	read := func(chunks ...slab.Chunk) error { return r.each(pool, s, chunks, func(*slab.Slot, []byte) {}) }
	if err := read(chunks...); !errors.Is(err, raid.ErrCorrupt) {
		return chunks, err
	}
	for i, c := range chunks {
		chunks[i].Slots = slices.DeleteFunc(c.Slots, func(slot slab.Slot) bool {
			err := read(slab.Chunk{Slots: []slab.Slot{slot}})
			if err != nil {
				lost(c, slot, err)
			}
			return err != nil
		})
	}
	return chunks, nil
}

func (r *slabReader) flush(pool *raid.Pool, s *chunkmap.Slab, end uint32, visit func(*slab.Slot, []byte)) error {
	if len(r.slots) == 0 {
		return nil
	}
	r.start = r.slots[0].Offset
	r.buf = slices.Grow(r.buf[:0], int(end-r.start))[:end-r.start]
	if err := pool.Read(s.Placement, int64(r.start), r.buf, r); err != nil {
		return err
	}
	for i, slot := range r.slots {
		from, to := r.Span(i)
		visit(slot, r.buf[from:to])
	}
	r.slots = r.slots[:0]
	return nil
}

func (r *slabReader) Pieces() int { return len(r.slots) }

func (r *slabReader) Span(i int) (from, to int) {
	from = int(r.slots[i].Offset - r.start)
	return from, from + int(r.slots[i].Length)
}

func (r *slabReader) Verify(i int, b []byte) bool {
	return slab.Expand(r.plain[:], b, r.slots[i].Checksum)
}

// liveChunks reads a slab's header, and keeps the slots that the chunk map has there.
func (p *Pool) liveChunks(s *chunkmap.Slab) ([]slab.Chunk, error) {
	header, err := p.readHeaderAt(s.Placement, s.Tag())
	if err != nil {
		return nil, err
	}
	return p.keepLive(s, header.Chunks)
}

func (p *Pool) keepLive(s *chunkmap.Slab, chunks []slab.Chunk) (live []slab.Chunk, err error) {
	for _, c := range chunks {
		err := p.do(func() error {
			entry, err := p.chunks.Entry(c.ID)
			if entry == nil {
				return err
			}
			slots := c.Slots[:0]
			for _, slot := range c.Slots {
				if holds(entry, s.ID, slot) {
					slots = append(slots, slot)
				}
			}
			if c.Slots, c.Volume, c.Generation = slots, entry.Volume(), entry.Generation(); len(slots) > 0 {
				live = append(live, c)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return live, nil
}

// holds reports whether a chunk's entry has a live slot where a slab's header has it.
func holds(entry chunkmap.Entry, in slab.ID, slot slab.Slot) bool {
	row, live := entry.Row(slot.Number)
	if !live {
		return false
	}
	c, _ := entry.Copy(row, 0)
	return c == chunkmap.Copy{Slab: in, Offset: slot.Offset, Length: slot.Length}
}
