package layout

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/tree"
)

// blockSet is some blocks of a range.
type blockSet [tree.RangeBlocks]bool

// localizer replaces foreign pointers by native copies of their blocks. It is
// how old blocks are kept for snapshots, how a source is migrated, and how it is
// backed up. No volume reads any differently for it. Its user has the source's
// turn, or has paused it.
type localizer struct {
	pool   *Pool
	ctx    context.Context
	source *foreignSource
	lun    LUN
	// trees lists those to change. It is called under the lock.
	trees func() []*volume
	// leavePercent is the share of the capacity that it must leave free.
	leavePercent int64
	readBytes    int64
	// dataUntil is how far the LUN is known to have no hole.
	dataUntil int64

	// The rest is about the range at hand.
	first int64
	data  []byte
	// read is the blocks in data, and copies the slots that they have been given.
	read   blockSet
	copies [tree.RangeBlocks]pointer.Pointer
}

func (p *Pool) newLocalizer(ctx context.Context, s *foreignSource, trees func() []*volume) (*localizer, error) {
	lun, err := p.connected(s)
	return &localizer{pool: p, ctx: ctx, source: s, lun: lun, trees: trees}, err
}

// span leaves no foreign pointer in a span.
func (l *localizer) span(from, to int64) (err error) {
	for from < to && err == nil {
		from, err = l.step(from, to, nil)
	}
	return err
}

// step deals with the start of a span: one range, or more where there is nothing
// to copy. If only is set, the span is within a range, and just those blocks count.
func (l *localizer) step(from, to int64, only *blockSet) (next int64, err error) {
	p := l.pool
	l.first, l.read, l.copies = from&^(tree.RangeBlocks-1), blockSet{}, [tree.RangeBlocks]pointer.Pointer{}
	// A snapshot, a clone or a rollback made meanwhile may have copied pointers that are yet to be replaced.
	for next = to; ; {
		if err := l.ctx.Err(); err != nil {
			return from, err
		}
		p.mu.Lock()
		trees, made := l.trees(), p.ids.volume
		p.mu.Unlock()
		needy, need, end, uniform, err := l.survey(trees, from, next, only)
		if next = end; len(needy) > 0 && err == nil {
			next, err = l.replace(needy, need, from, end, uniform && only == nil)
		}
		if err != nil {
			return from, err
		}
		if locked(p, func() bool { return p.ids.volume == made }) {
			return next, nil
		}
	}
}

// survey finds the trees with foreign pointers at the start of a span, and those
// blocks of the first range. Up to end, each tree has one stretch.
func (l *localizer) survey(trees []*volume, from, to int64, only *blockSet) (needy []*volume, need blockSet, end int64, uniform bool, err error) {
	p := l.pool
	end, uniform = to, true
	for i := 0; i < len(trees) && err == nil; i++ {
		err = p.do(func() error {
			s, err := p.forest.Find(&trees[i].tree, from)
			if err != nil {
				return err
			}
			found := false
			for at := from; at < min(to, l.first+tree.RangeBlocks); at++ {
				if n := at - l.first; s.At(at).Kind == pointer.Foreign && (only == nil || only[n]) {
					need[n], found = true, true
				}
			}
			if end = min(end, s.End); found {
				needy, uniform = append(needy, trees[i]), uniform && s.Uniform()
			}
			return nil
		})
	}
	return needy, need, end, uniform, err
}

func (l *localizer) replace(needy []*volume, need blockSet, from, end int64, uniform bool) (next int64, err error) {
	if l.lun == nil {
		return from, errNotConnected
	}
	p, rangeEnd := l.pool, min(end, l.first+tree.RangeBlocks)
	if uniform && from*blockBytes >= l.dataUntil {
		hole, until, err := l.source.holeAt(l.lun, from*blockBytes, end*blockBytes)
		if err != nil {
			return from, err
		}
		if !hole {
			l.dataUntil = until
		} else if until/blockBytes >= rangeEnd {
			return l.clearAll(needy, from, until/blockBytes)
		}
	}
	if l.data == nil {
		l.data = make([]byte, tree.RangeBlocks*blockBytes)
	}
	if err := p.readForeign(l.source, l.lun, l.data, l.first, func(i int) bool { return need[i] && !l.read[i] }); err != nil {
		return from, err
	}
	for i := range need {
		if need[i] && !l.read[i] {
			l.read[i], l.readBytes = true, l.readBytes+blockBytes
		}
	}
	for i, v := range needy {
		grafted := false
		if i > 0 {
			grafted, err = l.graft(v, needy[i-1])
		}
		for at := 0; at < tree.RangeBlocks && !grafted && err == nil; at += p.sizes().stepBlocks() {
			err = l.copyInto(v, at, min(at+p.sizes().stepBlocks(), tree.RangeBlocks))
		}
		if err != nil {
			return from, err
		}
	}
	return rangeEnd, nil
}

// clearAll makes holes of a span of some trees, as far as it is still foreign from end to end in each.
func (l *localizer) clearAll(trees []*volume, from, to int64) (next int64, err error) {
	p := l.pool
	for _, v := range trees {
		for at := from; at < to && err == nil; {
			err = p.changeInPlace(func() error {
				s, err := p.forest.Find(&v.tree, at)
				if err = cmp.Or(p.admit(0), err); err != nil {
					return err
				}
				if !s.Uniform() || v.record.Deleted { // A host has written there.
					to = at
				} else if s.At(at).Kind != pointer.Foreign {
					at = s.End
				} else {
					at, err = p.clearStep(v, at, min(to, s.End), pointer.Hole, p.mayGrow(p.budget()))
				}
				return err
			})
		}
	}
	return to, err
}

// copyInto replaces a tree's foreign pointers in part of the range, as far as their blocks have been read.
func (l *localizer) copyInto(v *volume, from, to int) error {
	p := l.pool
	if !slices.Contains(l.read[from:to], true) {
		return nil
	}
	from += slices.Index(l.read[from:to], true)
	for !l.read[to-1] {
		to--
	}
	try := func() error {
		w := newPiece(l.first+int64(from), terms{forUpkeep: true, cold: true})
		defer w.recycle()
		for i := from; i < to; i++ {
			if w.entries = append(w.entries, entry{}); l.read[i] {
				w.entries = w.entries[:i-from]
				w.add(l.data[i*blockBytes:][:blockBytes])
			}
		}
		return p.do(func() error { return l.put(v, w, from) })
	}
	for {
		if err := p.persistInPlace(try); !errors.Is(err, errChanged) {
			return err
		}
	}
}

// put is the step that writes those entries of a piece whose blocks are still foreign.
func (l *localizer) put(v *volume, w *piece, from int) error {
	p := l.pool
	s, err := p.forest.Find(&v.tree, w.first)
	if err != nil || v.record.Deleted {
		return err
	}
	var replaced []int
	stores := false
	for n := range w.entries {
		e, old := &w.entries[n], s.At(w.first+int64(n))
		if old.Kind != pointer.Foreign || !l.read[from+n] {
			e.dropData()
			e.to = old
			continue
		}
		if e.data == nil && block(l.data[(from+n)*blockBytes:]) != zeros {
			return errChanged // An earlier run of this step has dropped the data, and a rollback has come since.
		}
		if e.to, replaced = l.copies[from+n], append(replaced, n); e.to.Kind != pointer.Block && e.data != nil {
			// The slot that the block was destaged from may live on in an older snapshot.
			if was := old.Destaged(); was.Kind == pointer.Block && was.Value == e.checksum {
				e.to = was
			}
		}
		stores = stores || e.stores()
	}
	if len(replaced) == 0 {
		return nil
	}
	if stores && p.budget().spare < p.capacityBytes()/100*l.leavePercent {
		return lacksCapacity
	}
	if err := p.put(v, w); err != nil {
		return err
	}
	for _, n := range replaced {
		l.copies[from+n] = w.pointers[n]
	}
	return nil
}

// graft gives a tree the very page of another, if that is what its own would become. So snapshots go on sharing.
func (l *localizer) graft(v, from *volume) (done bool, err error) {
	p := l.pool
	err = p.changeInPlace(func() error {
		own, ownErr := p.forest.Find(&v.tree, l.first)
		other, err := p.forest.Find(&from.tree, l.first)
		if err = cmp.Or(p.admit(0), ownErr, err); err != nil || other.Uniform() || v.record.Deleted || from.record.Deleted {
			return err
		}
		// A page with nothing in it may be left from a refused write, and replay would not find it.
		empty := true
		for i := range l.read {
			want := own.At(l.first + int64(i))
			if want.Kind == pointer.Foreign && l.read[i] {
				if want = l.copies[i]; want.Kind != pointer.Block && block(l.data[i*blockBytes:]) != zeros {
					return nil
				}
			}
			if want != other.At(l.first+int64(i)) {
				return nil
			}
			empty = empty && want.Kind != pointer.Block && want == other.At(l.first)
		}
		if empty {
			return nil
		}
		if !p.mayGrow(p.budget()) {
			return lacksCapacity
		}
		p.volumes.touch(v)
		if err := p.forest.Graft(&v.tree, &from.tree, l.first); err != nil {
			return err
		}
		p.journal.logGraft(v, from, l.first)
		done = true
		return nil
	})
	return done, err
}
