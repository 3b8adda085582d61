package layout

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/slabd/slabd/layout/internal/frames"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/raid"
)

// contents lets raid verify a whole placement: frames, and for a slab, the slots after them.
type contents struct {
	pool  *Pool
	tag   raid.Tag
	slots []contentSlot
	plain block
	// lostBytes counts what is lost and still needed.
	lostBytes *atomic.Int64
}

type contentSlot struct {
	slab.Slot
	chunk pointer.ID
}

func (p *Pool) mender(lostBytes *atomic.Int64) raid.Mender {
	return raid.Mender{Pace: p.pacer.Begin, Describe: func(pl raid.Placement, tag raid.Tag) (raid.Contents, error) {
		c := &contents{pool: p, tag: tag, lostBytes: lostBytes}
		if tag.Owner == 0 {
			return c, nil
		}
		c.tag.Seed = p.header(slab.ID(tag.Owner)).Seed()
		header, err := p.readHeaderAt(pl, tag)
		if errors.Is(err, raid.ErrCorrupt) {
			p.noteStuck(slab.ID(tag.Owner))
		}
		if err != nil {
			return nil, err
		}
		for _, chunk := range header.Chunks {
			for _, s := range chunk.Slots {
				c.slots = append(c.slots, contentSlot{s, chunk.ID})
			}
		}
		return c, nil
	}}
}

func (c *contents) Pieces() int { return int(c.tag.Frames) + len(c.slots) }

func (c *contents) slot(piece int) *contentSlot {
	if piece < int(c.tag.Frames) {
		return nil
	}
	return &c.slots[piece-int(c.tag.Frames)]
}

func (c *contents) Span(piece int) (from, to int) {
	if s := c.slot(piece); s != nil {
		return int(s.Offset), int(s.Offset) + int(s.Length)
	}
	return piece * frames.Bytes, (piece + 1) * frames.Bytes
}

func (c *contents) Verify(piece int, b []byte) bool {
	if s := c.slot(piece); s != nil {
		return slab.Expand(c.plain[:], b, s.Checksum)
	}
	return frames.Valid(b, c.tag.Seed+uint64(piece))
}

func (c *contents) Lost(piece int) {
	p, s, id := c.pool, c.slot(piece), slab.ID(c.tag.Owner)
	if s == nil {
		// The index has all of the catalog, and a new base comes from there.
		p.catalog.WantRebase()
		p.background.rebase.kick()
		return
	}
	live := true // unless the catalog can say otherwise
	_ = p.do(func() error {
		entry, err := p.chunks.Entry(s.chunk)
		if err == nil {
			live = entry != nil && holds(entry, id, s.Slot)
		}
		return err
	})
	if live {
		c.lostBytes.Add(blockBytes)
		p.noteLost(id, s.Slot)
	}
}

// paced runs work when the pacer allows this many bytes.
func (p *Pool) paced(ctx context.Context, bytes int64, work func() error) error {
	done, err := p.pacer.Begin(ctx, bytes)
	if err != nil {
		return err
	}
	defer done()
	return work()
}
