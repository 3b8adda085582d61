package layout

import (
	"slices"

	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/streams"
	"github.com/slabd/slabd/layout/internal/tree"
)

// readAhead has the cloud fetch what a stream is about to read, a range at a
// time, until it has no room for more.
func (p *Pool) readAhead(v *volume, stream *streams.Stream) {
	for more := true; more; {
		// A failure is left for the read that follows to report.
		if err := p.do(func() (err error) { more, err = p.readRangeAhead(v, stream); return err }); err != nil {
			return
		}
	}
}

func (p *Pool) readRangeAhead(v *volume, stream *streams.Stream) (more bool, missed error) {
	from, to := stream.Window()
	if from*blockBytes >= v.record.SizeBytes {
		stream.Ahead = 2 * tree.MaxBlocks
		return false, nil
	}
	if from >= to {
		return false, nil
	}
	stretch, err := p.forest.Find(&v.tree, from)
	if err != nil {
		return false, err
	}
	// Whole ranges make long requests, but a stream that has only begun does not deserve one.
	end := stretch.End
	if to-from < tree.RangeBlocks && stream.Young() {
		end = min(end, to)
	}
	var cold []wanted
	for at := from; at < end && !stretch.Uniform(); at++ {
		if to := stretch.At(at); to.Kind == pointer.Block {
			if l, err := p.chunks.Locate(to); err != nil {
				missed = err
			} else if l.Remote() {
				cold = append(cold, wanted{Location: l})
			}
		}
	}
	if missed != nil {
		return false, missed
	}
	slices.SortFunc(cold, wanted.compare)
	for len(cold) > 0 {
		const maxGapBytes = 64 << 10
		first := extentOf(cold[0].Offset, cold[0].Length)
		last, n := first, 0
		for ; n < len(cold) && cold[n].Slab == cold[0].Slab; n++ {
			next := extentOf(cold[n].Offset, cold[n].Length)
			if next.Offset > last.Offset+uint32(last.Length)+maxGapBytes {
				break
			}
			last = next
		}
		if !p.cloud().ReadAhead(objectOf(cold[0].Slab), first, last) {
			return false, nil
		}
		cold = cold[n:]
	}
	stream.Ahead = end
	return true, nil
}
