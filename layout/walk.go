package layout

import (
	"context"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/tree"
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
