package layout

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"syscall"
	"time"

	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/tree"
)

const (
	// A batch has about so many blocks of data, in at most so many stretches.
	destageBlocks, destageStretches = 4096, 1024
	// zeroBlocks is the longest stretch of holes.
	zeroBlocks = 1 << 18
)

var foreignFromStart = tree.Tree{Root: pointer.Pointer{Kind: pointer.Foreign}}

// batch is the next stretches of a volume that its LUN does not have.
type batch struct {
	pool      *Pool
	ctx       context.Context
	source    *foreignSource
	volume    *volume
	stretches []*dirtyStretch
	// short says that some had to be left out, for lack of room.
	short bool
}

// dirtyStretch is holes or zeros from end to end, or else the blocks of a range that are not foreign.
type dirtyStretch struct {
	tree.Span
	blocks *blockSet
	// written is the pointers of what has gone to the LUN, and data the blocks among those.
	written []pointer.Pointer
	data    []byte
}

// beginBatch lists the stretches from a block on, and advances that: to 0 at the end.
func (p *Pool) beginBatch(ctx context.Context, s *foreignSource, at *int64, resume bool) (b *batch, err error) {
	p.mu.Lock()
	v, paused := p.destagesTo(s), s.paused > 0
	if resume {
		*at = s.destageAt
	}
	if v != nil && !paused && *at == 0 && resume {
		s.cleanChanges, s.dirtySince = v.changes, time.Time{}
	}
	p.mu.Unlock()
	if v == nil {
		*at = 0
		return nil, nil
	} else if paused {
		return nil, errPaused
	}
	b = &batch{pool: p, ctx: ctx, source: s, volume: v}
	for blocks := 0; *at < s.blocks() && blocks < destageBlocks && len(b.stretches) < destageStretches; {
		if err := cmp.Or(p.do(func() error { return b.addStretch(at, &blocks) }), ctx.Err()); err != nil {
			return nil, err
		}
	}
	if *at >= s.blocks() {
		*at = 0
	}
	return b, nil
}

func (b *batch) addStretch(at *int64, blocks *int) (err error) {
	p, end := b.pool, b.source.blocks()
	if *at, err = p.forest.SkipShared(&foreignFromStart, &b.volume.tree, *at); *at >= end || err != nil {
		return err
	}
	s, err := p.forest.Find(&b.volume.tree, *at)
	if err != nil {
		return err
	}
	d := &dirtyStretch{Span: tree.Span{Start: *at, End: min(s.End, *at+zeroBlocks, end)}}
	if *at = d.End; !s.Uniform() {
		d.Start, d.blocks = d.Start&^(tree.RangeBlocks-1), new(blockSet)
		for i := range d.End - d.Start {
			if d.blocks[i] = s.At(d.Start+i).Kind != pointer.Foreign; d.blocks[i] {
				*blocks++
			}
		}
	}
	if s.Uniform() || slices.Contains(d.blocks[:], true) {
		b.stretches = append(b.stretches, d)
	}
	return nil
}

func (b *batch) run() error {
	p, s := b.pool, b.source
	if len(b.stretches) == 0 {
		return nil
	}
	// 1. Give every tree that points at these blocks of the LUN a copy of its own.
	l, err := p.newLocalizer(b.ctx, s, func() []*volume { return p.dependents(s) })
	if err == nil {
		err = b.preserve(l)
	}
	// 2. Make that durable, and let the readers leave that began before.
	if err == nil {
		err = p.flush()
	}
	if err != nil || len(b.stretches) == 0 {
		return err
	}
	p.awaitReaders(s)
	// 3. Nothing depends on those blocks now, so a crash may leave them in any state.
	if err := b.write(l.lun); err != nil {
		return err
	}
	// 4. Only once the LUN has flushed does the volume point at it again.
	if err := l.lun.Sync(); err != nil {
		return err
	}
	for _, d := range b.stretches {
		if err := b.handOver(d); errors.Is(err, syscall.ENOSPC) {
			b.short = true
		} else if err != nil {
			return err
		}
	}
	return nil
}

// preserve leaves out the stretches whose old blocks find no room.
func (b *batch) preserve(l *localizer) (err error) {
	b.stretches = slices.DeleteFunc(b.stretches, func(d *dirtyStretch) bool {
		if err != nil {
			return true
		}
		if d.blocks == nil {
			err = l.span(d.Start, d.End)
		} else {
			_, err = l.step(d.Start, d.End, d.blocks)
		}
		if err == nil {
			err = b.pool.forgetShadowed(b.source, d)
		}
		full := errors.Is(err, syscall.ENOSPC)
		b.short, err = b.short || full, cmp.Or(unlessFull(err), b.ctx.Err())
		return full
	})
	return err
}
