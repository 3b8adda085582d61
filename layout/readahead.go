package layout

import (
	"cmp"
	"slices"

	"github.com/slabd/slabd/layout/internal/chunkmap"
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
	var cold []coldSpan
	for at := from; at < end && !stretch.Uniform(); at++ {
		if to := stretch.At(at); to.Kind == pointer.Block {
			if l, err := p.chunks.Locate(to); err != nil {
				missed = err
			} else if l.Remote() {
				e := extentOf(l.Offset, l.Length)
				cold = appendSpan(cold, coldSpan{l.Slab, e, e})
			}
		}
	}
	if missed != nil {
		return false, missed
	}
	for _, s := range joinSpans(cold) {
		if !p.cloud().ReadAhead(objectOf(s.slab), s.first, s.last) {
			return false, nil
		}
	}
	stream.Ahead = end
	return true, nil
}

// coldSpan is the groups of an object that one request fetches.
type coldSpan struct {
	slab        *chunkmap.Slab
	first, last Extent
}

// appendSpan extends the last span with next, if that begins in it or soon after it.
func appendSpan(spans []coldSpan, next coldSpan) []coldSpan {
	const maxGapBytes = 64 << 10
	if len(spans) == 0 {
		return append(spans, next)
	}
	s := &spans[len(spans)-1]
	if next.slab != s.slab || next.first.Offset < s.first.Offset || next.first.Offset > s.last.Offset+uint32(s.last.Length)+maxGapBytes {
		return append(spans, next)
	}
	if next.last.Offset >= s.last.Offset {
		s.last = next.last
	}
	return spans
}

// joinSpans sorts spans and joins those that lie near one another, in place.
func joinSpans(spans []coldSpan) []coldSpan {
	slices.SortFunc(spans, func(a, b coldSpan) int {
		return cmp.Or(cmp.Compare(a.slab.ID, b.slab.ID), cmp.Compare(a.first.Offset, b.first.Offset))
	})
	joined := spans[:0]
	for _, s := range spans {
		joined = appendSpan(joined, s)
	}
	return joined
}
