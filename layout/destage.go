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
	// destagePatience is how long a write waits for hosts to pause, or for others to join it.
	destagePatience = 30 * time.Second
)

var (
	errPaused        = errors.New("a backup is reading the source")
	errNoRoomToKeep  = refuse(syscall.ENOSPC, "destaging waits, as the pool has no room for the old blocks that snapshots or clones need: delete one, or add a device")
	foreignFromStart = tree.Tree{Root: pointer.Pointer{Kind: pointer.Foreign}}
)

// Destage writes to an in-place volume's LUN all that hosts have written before the call.
func (p *Pool) Destage(ctx context.Context, name string, progress func(done, total int64)) error {
	v, s, err := p.inPlaceSourceOf(name)
	if err != nil {
		return err
	}
	staged := func() int64 { return locked(p, func() int64 { return v.tree.Root.Mapped() * blockBytes }) }
	total := staged()
	defer poll(progress, func() (_, _ int64) { return max(total-staged(), 0), total })()
	if err := p.destageAll(ctx, s); err != nil {
		return err
	}
	// A migration that has begun meanwhile has cut the pass short.
	return p.checkDestages(v, s)
}

// inPlaceSourceOf is sourceOf for a volume that must be one that destages.
func (p *Pool) inPlaceSourceOf(name string) (*volume, *foreignSource, error) {
	v, s, err := p.sourceOf(name)
	if err == nil {
		err = p.checkDestages(v, s)
	}
	return v, s, err
}

func (p *Pool) checkDestages(v *volume, s *foreignSource) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.destagesTo(s) == v:
		return nil
	case s.Migrating:
		return refuse(ErrInvalid, "%s is being migrated into the pool, and its source is written no more", v.title())
	}
	return refuse(ErrInvalid, "%s was not imported in place, so its source is never written: `slabd foreign migrate` makes it independent of that", v.title())
}

func (p *Pool) destageAll(ctx context.Context, s *foreignSource) error {
	return cmp.Or(unpaused(func() error { return p.destage(ctx, s, nil) }), p.flush())
}

// unpaused runs work again for as long as a backup is in its way.
func unpaused(work func() error) error {
	for {
		if err := work(); !errors.Is(err, errPaused) {
			return err
		}
		time.Sleep(tick)
	}
}

// destageDue is called under the lock.
func (p *Pool) destageDue(s *foreignSource) bool {
	v, now := p.destagesTo(s), time.Now()
	if v == nil || v.changes == s.cleanChanges && s.destageAt == 0 && s.problem == nil {
		s.dirtySince = time.Time{}
		return false
	}
	if v.changes != s.seenChanges {
		s.seenChanges, s.quietSince = v.changes, now
	}
	if s.dirtySince.IsZero() {
		s.dirtySince = now
	}
	return s.destageAt > 0 || now.Sub(s.quietSince) >= restTime || now.Sub(s.dirtySince) >= destagePatience ||
		v.tree.Root.Mapped()*blockBytes > p.budget().spare/2
}

// destage makes a pass over a source's volume. With more, it goes on where the
// last one stopped, and stops when that says so; without, it makes a whole pass of its own.
func (p *Pool) destage(ctx context.Context, s *foreignSource, more func() bool) (err error) {
	info := locked(p, func() SourceInfo { return p.sourceInfo(s) })
	activity := p.background.begin("destage", info.Volume, info.StagedBytes)
	defer activity.end()
	var at int64
	var short bool
	for first := true; err == nil && (first || at > 0 && (more == nil || more())); first = false {
		err = s.turn.Take(ctx, func() error {
			b, err := p.beginBatch(ctx, s, &at, more != nil)
			if b == nil {
				return err
			}
			err = b.run()
			if short = short || b.short; err != nil {
				return err
			}
			p.mu.Lock()
			defer p.mu.Unlock()
			if more != nil {
				s.destageAt = at
			}
			for _, d := range b.stretches {
				s.destagedBytes += int64(len(d.data))
				activity.advance(int64(len(d.data)))
			}
			activity.expect(b.volume.tree.Root.Mapped() * blockBytes)
			return nil
		})
	}
	if err == nil && short {
		err = errNoRoomToKeep
	}
	return p.noteOutcome(s, err)
}

// destageForWrite makes room in a full pool, and reports whether it did.
func (p *Pool) destageForWrite() bool {
	used := func() int64 { return locked(p, p.usedBytes) }
	for _, s := range locked(p, p.sourcesInOrder) {
		mapped := func() int64 {
			return locked(p, func() int64 {
				if v := p.destagesTo(s); v != nil && s.paused == 0 && !time.Now().Before(s.retryAt) {
					return v.tree.Root.Mapped()
				}
				return 0
			})
		}
		// The pass that is under way may be near its end, so a second may be needed.
		for pass, before := 0, used(); pass < 2 && mapped() > 0; pass++ {
			// A failure shows in the source's status.
			_ = p.destage(context.Background(), s, func() bool { return used() >= before })
			if used() < before {
				return true
			}
		}
	}
	return false
}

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
