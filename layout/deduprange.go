package layout

import (
	"bytes"
	"errors"
	"slices"

	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/tree"
)

// dedupRange enters a range's blocks into the index, and lets those that have a twin share it.
func (p *Pool) dedupRange(v *volume, view *rangeView) error {
	twins := &draft{pointers: make([]pointer.Pointer, tree.RangeBlocks)}
	if err := p.do(func() error { return p.indexRange(v, view, twins.pointers) }); err != nil {
		return err
	}
	own := &draft{pointers: make([]pointer.Pointer, tree.RangeBlocks)}
	for i, to := range twins.pointers {
		if to.Kind == pointer.Block {
			own.pointers[i] = view.pointers[i]
		}
	}
	if !slices.ContainsFunc(own.pointers, func(to pointer.Pointer) bool { return to.Kind == pointer.Block }) {
		return nil
	}
	if err := errors.Join(p.readTwins(twins, true), p.readTwins(own, true)); err != nil {
		return err
	}
	return p.replaceRange(v, view, 0, tree.RangeBlocks, func(i int, w *piece) {
		to := view.pointers[i]
		if twins.pointers[i].Kind == pointer.Block && own.pointers[i] == to &&
			bytes.Equal(twins.data[i*blockBytes:][:blockBytes], own.data[i*blockBytes:][:blockBytes]) {
			to = twins.pointers[i]
		}
		w.entries = append(w.entries, entry{to: to})
	})
}

func (p *Pool) indexRange(v *volume, view *rangeView, twins []pointer.Pointer) (missed error) {
	for i, own := range view.pointers {
		if twins[i] = (pointer.Pointer{}); own.Kind != pointer.Block || view.locations[i].Remote() {
			continue
		}
		switch to, _, err := p.twinOf(v, own.Value); {
		case err != nil:
			missed = err
		case to.Kind != pointer.Block:
			p.twins().Add(own)
		// A block that a snapshot holds too would free nothing, and cost the snapshot's sharing.
		case to != own && !view.shared:
			twins[i] = to
		}
	}
	if floor := p.floorOf(v.record.Objectives); floor > 0 && missed == nil {
		return p.keepWithinFloor(p.placesOf(view), twins, floor)
	}
	return missed
}
