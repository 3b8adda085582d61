package layout

import (
	"cmp"
	"slices"

	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/tree"
)

// write puts a batch on the LUN, in order of address.
func (b *batch) write(lun LUN) error {
	var requests []func() error
	request := func(first, end int64, data []byte) {
		offset, length := first*blockBytes, min(end*blockBytes, b.source.SizeBytes)-first*blockBytes
		requests = append(requests, func() error {
			if data == nil {
				return lun.Zero(offset, length)
			}
			return lun.Write(data[:length], offset)
		})
	}
	for _, d := range b.stretches {
		if d.blocks == nil {
			request(d.Start, d.End, nil)
			continue
		}
		if err := b.read(d); err != nil {
			return err
		}
		data := d.data
		for _, run := range runsOf(len(d.written), func(i int) bool { return d.blocks[i] }) {
			for from, to := run[0], run[0]; from < run[1]; from = to {
				stored := d.written[from].Kind == pointer.Block
				for to < run[1] && stored == (d.written[to].Kind == pointer.Block) {
					to++
				}
				var part []byte
				if stored {
					part = data[:(to-from)*blockBytes]
				}
				request(d.Start+int64(from), d.Start+int64(to), part)
				data = data[(to-from)*blockBytes:]
			}
		}
	}
	return b.pool.inParallel(b.ctx, len(requests), lunRequests, func(i int) error { return requests[i]() })
}

// read takes the blocks of a range as they are now. None of them can have become foreign.
func (b *batch) read(d *dirtyStretch) error {
	p, n := b.pool, 0
	for _, dirty := range d.blocks {
		if dirty {
			n++
		}
	}
	d.data, d.written = make([]byte, n*blockBytes), make([]pointer.Pointer, d.End-d.Start)
	return p.fetch(d.data, true, func(f *fetching) error {
		if b.volume.record.Deleted {
			return errDeleted
		}
		err := p.lookUp(b.volume, d.Start, d.written)
		f.volume, f.pointers = b.volume, f.pointers[:0]
		for i, to := range d.written {
			if d.blocks[i] {
				f.pointers = append(f.pointers, to)
			}
		}
		return err
	})
}

// handOver makes foreign the blocks of a stretch that are still what the LUN was given.
func (b *batch) handOver(d *dirtyStretch) (err error) {
	p, v := b.pool, b.volume
	for at := d.Start; at < d.End && err == nil; {
		err = p.changeInPlace(func() error {
			s, err := p.forest.Find(&v.tree, at)
			if err = cmp.Or(p.admit(0), err); err != nil {
				return err
			}
			b.source.destages++
			switch end := min(s.End, d.End); {
			case v.record.Deleted:
				at = d.End
			case s.Uniform() && d.blocks == nil:
				at, err = p.clearStep(v, at, end, pointer.Foreign, p.mayGrow(p.budget()))
			default:
				end = min(end, at|(tree.RangeBlocks-1)+1)
				if err = b.handOverRange(d, s, at, end); err == nil {
					at = end
				}
			}
			return err
		})
	}
	return err
}

func (b *batch) handOverRange(d *dirtyStretch, s tree.Stretch, from, to int64) (missed error) {
	p := b.pool
	w := newPiece(from, terms{forUpkeep: true})
	defer w.recycle()
	var changed []int
	for at := from; at < to; at++ {
		now, i := s.At(at), at-d.Start
		if d.blocks == nil && now.Kind <= pointer.Zero || d.blocks != nil && d.blocks[i] && now == d.written[i] {
			kept := false
			if now.Kind == pointer.Block {
				l, err := p.chunks.Locate(now)
				kept, missed = s.Shared || l.Refs > 1, cmp.Or(missed, err)
			}
			now, changed = now.AsForeign(kept), append(changed, len(w.entries))
		}
		w.entries = append(w.entries, entry{to: now})
	}
	if missed != nil || len(changed) == 0 {
		return missed
	}
	w.first, w.entries = w.first+int64(changed[0]), slices.Delete(w.entries[:changed[len(changed)-1]+1], 0, changed[0])
	return p.put(b.volume, w)
}
