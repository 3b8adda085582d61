package layout

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/journal"
	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/raid"
)

// retiredLimitBytes is how much space may wait for a consistency point under load.
const retiredLimitBytes = 128 << 20

// pointState belongs to whoever makes a consistency point.
type pointState struct {
	mu, renewMu sync.Mutex
	// unfinished is a point that was cut but found no room. It is finished first.
	unfinished *point
	// lingering slabs are free but for their readers. Guarded by Pool.mu.
	lingering []*chunkmap.Slab
	// freeingBytes is the space of the slabs in both.
	freeingBytes atomic.Int64
}

// point is the state of the pool at one instant.
type point struct {
	root root
	// ops is the count of those before the cut.
	ops     uint64
	changes []pages.Change
	release func()
	slabs   chunkmap.Frozen
}

// occasion says when checkpoint makes a point.
type occasion uint8

const (
	ifChanged occasion = iota
	ifDue              // the journal or the changed pages are filling up
	always
	closing
)

// checkpoint makes a consistency point. Requests go on throughout.
func (p *Pool) checkpoint(when occasion) error {
	p.points.mu.Lock()
	defer p.points.mu.Unlock()
	if pt := p.points.unfinished; pt != nil {
		if err := p.finish(pt); err != nil {
			return err
		}
	}
	p.mu.Lock()
	p.freeLingering()
	wanted, stopped := when >= always || when == ifDue && p.pointDue() || when == ifChanged && p.dirty(), p.stopped
	p.mu.Unlock()
	if !wanted || stopped != nil {
		return stopped
	}

	// 1. Put staged blocks into slabs, so that the journal can let go of them.
	// Those that find no room stay in the journal.
	err := p.drain()
	if err != nil && !errors.Is(err, syscall.ENOSPC) {
		return err
	}
	stranded := err != nil
	if err := p.collapseDeltas(); err != nil {
		return err
	}
	// 2. Cut: freeze the catalog's changes at the end of a journal record. That
	// record, or an earlier one, has every block that is staged at the cut.
	pt, err := p.cut(when == closing, stranded)
	if err != nil {
		return err
	}
	p.points.unfinished = pt
	return p.finish(pt)
}

func (p *Pool) cut(closed, stranded bool) (pt *point, err error) {
	p.mu.Lock()
	j := &p.journal
	for j.writing {
		p.changed.Wait()
	}
	moving := j.next != nil
	if moving {
		j.replaced, j.rooted = j.mirror.Placement, false
		j.use(j.next, randomWord())
		j.next = nil
		p.resizeLocked()
	}
	// Blocks that no slab has room for are logged again, or they would hold the journal's tail.
	if moving || stranded && p.pointDue() {
		for _, c := range p.stage.chunks {
			c.logged = 0
		}
	}
	err = p.writeRecord(func() {
		pt = &point{ops: j.appended, root: root{
			ids: p.ids, mirror: j.mirror.Encode(), salt: j.salt,
			tail: j.head, opsFrom: j.head, end: journal.Open, closed: closed,
		}}
		if closed {
			pt.root.end = j.head
		}
		for _, c := range p.stage.chunks {
			pt.root.tail = min(pt.root.tail, c.firstRecord)
		}
		p.points.freeingBytes.Add(p.chunks.Slabs.RetiredBytes())
		pt.slabs = p.chunks.Slabs.Freeze()
		pt.changes, pt.release = p.cache.Freeze()
		pt.changes = p.notes.freeze(p.regions.freeze(p.volumes.freeze(pt.changes)))
	})
	p.mu.Unlock()
	if err != nil {
		return nil, err
	}
	pt.changes = append(pt.changes, pt.slabs.Changes()...)
	return pt, nil
}

func (p *Pool) finish(pt *point) error {
	// 3. The catalog writes the changes to the pool.
	err := p.catalog.Commit(pt.changes, func(reference []byte) error {
		// 4. Everything written so far becomes durable, and then the root record.
		pt.root.catalog = reference
		if err := p.raid.Commit(pt.root.encode()); err != nil {
			return err
		}
		// 5. Only now may the space that the point no longer needs be reused.
		p.points.unfinished = nil
		p.mu.Lock()
		defer p.mu.Unlock()
		p.journal.tail = pt.root.tail
		p.journal.rooted, p.journal.durable = true, max(p.journal.durable, pt.ops)
		p.raid.Free(p.journal.replaced)
		p.journal.replaced = raid.Placement{}
		p.points.lingering = append(p.points.lingering, pt.slabs.Retired...)
		p.freeLingering()
		return nil
	})
	if err != nil {
		return p.stopIfFatal(err)
	}
	// 6. The catalog has updated its index, so the frozen pages may be evicted.
	p.mu.Lock()
	pt.release()
	p.mu.Unlock()
	if p.catalog.RebaseDue() {
		p.background.rebase.kick()
	}
	return nil
}

func (p *Pool) freeLingering() {
	p.points.lingering = slices.DeleteFunc(p.points.lingering, func(s *chunkmap.Slab) bool {
		if s.Pinned() {
			return false
		}
		p.raid.Free(s.Placement)
		p.points.freeingBytes.Add(-s.Placement.SpaceBytes())
		return true
	})
}

// dirty reports whether the last consistency point is out of date.
func (p *Pool) dirty() bool {
	j := &p.journal
	return !j.rooted || j.head != j.tail || len(j.pending) > 0 || p.cache.DirtyBytes() > 0 || p.chunks.Slabs.Dirty()
}

// pointDue reports that a point should begin, to end before writers have to wait.
func (p *Pool) pointDue() bool {
	return !p.journal.rooted || p.journal.usedBytes(0) > p.journal.mirror.Len()/3 ||
		p.cache.DirtyBytes() > min(p.sizes().deltaBytes, p.heldLimit())/2 || p.cache.PatchBytes() > usualDeltaBytes/2
}

// heldLimit is the part of the cache that changed pages may take, with those of a point that is under way.
func (p *Pool) heldLimit() int64 { return p.cache.Limit() / 4 * 3 }

// pagesFull reports that no more pages may change before a point has ended.
func (p *Pool) pagesFull() bool {
	return p.cache.DirtyBytes() > p.sizes().deltaBytes || p.cache.HeldBytes() > p.heldLimit() || p.cache.PatchBytes() > usualDeltaBytes/8*7
}

// muchRetired reports that a consistency point is worth making for the space that it frees.
func (p *Pool) muchRetired() bool { return p.chunks.Slabs.RetiredBytes() >= retiredLimitBytes }
