package layout

import (
	"context"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/score"
	"github.com/slabd/slabd/layout/internal/tree"
	"github.com/slabd/slabd/raid"
)

// rangeView is a copy of a range as it was at one moment. Its slabs are not
// pinned, so it serves for planning and not for reading.
type rangeView struct {
	first int64
	// shared says that another tree has the same page.
	shared    bool
	pointers  [tree.RangeBlocks]pointer.Pointer
	locations [tree.RangeBlocks]chunkmap.Location
}

// viewRange is a step that fills a view of the range that begins with a block.
func (p *Pool) viewRange(view *rangeView, s tree.Stretch, first int64) (missed error) {
	view.first, view.shared = first, s.Shared
	for i := range view.pointers {
		view.pointers[i], view.locations[i] = s.At(first+int64(i)), chunkmap.Location{}
		if view.pointers[i].Kind == pointer.Block {
			var err error
			if view.locations[i], err = p.chunks.Locate(view.pointers[i]); err != nil {
				missed = err
			}
		}
	}
	return missed
}

// walk goes through the ranges of volumes, a step at a time, while hosts use them.
type walk struct {
	pool *Pool
	ctx  context.Context
	// seen, if not nil, has the shared pages that were visited, which are not visited again.
	seen map[pointer.ID]bool
	// onExtent, if set, is a step that is run for each extent.
	onExtent func(tree.Stretch) error
	// onRange is called, without the lock, for each range. If it is nil, ranges are not read.
	onRange func(*rangeView) error
	view    rangeView
}

func (w *walk) volume(v *volume) error { return w.span(v, 0, v.sizeBytes.Load()) }

// span walks the extents from one byte to another.
func (w *walk) span(v *volume, fromBytes, toBytes int64) error {
	var extent pointer.ID
	for at := fromBytes / blockBytes; at*blockBytes < toBytes; {
		var viewed bool
		err := w.pool.doBounded(func() error {
			s, err := w.pool.forest.Find(&v.tree, at)
			if err != nil {
				return err
			}
			if !s.Uniform() && s.Extent != extent && !w.seen[s.Extent] && w.onExtent != nil {
				if err := w.onExtent(s); err != nil {
					return err
				}
			}
			skipExtent := !s.Uniform() && (w.onRange == nil || s.Extent != extent && w.seen[s.Extent])
			if viewed = !s.Uniform() && !skipExtent && !w.seen[s.Page]; viewed {
				if err := w.pool.viewRange(&w.view, s, at); err != nil {
					return err
				}
			}
			if !s.Uniform() {
				extent = s.Extent
				if w.seen != nil && s.Shared {
					w.seen[s.Extent], w.seen[s.Page] = true, true
				}
			}
			if at = s.End; skipExtent {
				at = (at + tree.ExtentBlocks - 1) &^ (tree.ExtentBlocks - 1)
			}
			return nil
		})
		if err == nil && viewed {
			err = w.onRange(&w.view)
		}
		if err == nil {
			err = w.ctx.Err()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// rater scores ranges with reads of 512 KiB, or of a whole slab where that is less.
func (p *Pool) rater() *score.Rater {
	return &score.Rater{ReadBytes: min(hddReadBytes, p.sizes().slabBytes())}
}

const hddReadBytes = 512 << 10

// placeOf is where a slot lies, for scoring.
func (p *Pool) placeOf(l chunkmap.Location) score.Place {
	switch {
	case l.Refs == 0 || l.Slab != nil && l.Slab.Tier() != raid.HDD:
		return score.Place{}
	case l.Slab == nil:
		return p.freshPlace(blockBytes)
	}
	return score.Place{Slab: uint64(l.Slab.ID), Offset: int64(l.Offset), Length: int64(l.Length)}
}

// freshPlace is where a block that is written now will lie.
func (p *Pool) freshPlace(length int64) score.Place {
	if p.sizes().dataTiers[0] != raid.HDD {
		return score.Place{}
	}
	return score.Place{Length: length}
}

func (p *Pool) placesOf(view *rangeView) []score.Place {
	places := make([]score.Place, len(view.locations))
	for i, l := range view.locations {
		places[i] = p.placeOf(l)
	}
	return places
}

// floorOf is the layout score that a volume's ranges must be watched for, or 0.
func (p *Pool) floorOf(o Objectives) int {
	if !p.sizes().holdsData(raid.HDD) {
		return 0
	}
	return o.Layout
}
