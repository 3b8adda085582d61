package layout

import (
	"errors"

	"github.com/slabd/slabd/layout/internal/pointer"
)

// CopyFrom copies a span of a disk of the same pool, or of this one. Where the
// two spans lie alike within their blocks, it shares the blocks instead.
func (d *Disk) CopyFrom(source *Disk, sourceOffset, offset, length int64) error {
	if err := source.within(sourceOffset, length, func() error { return nil }); err != nil {
		return err
	}
	// Going backward leaves no part of an overlapping source overwritten before it is read.
	backward := source.volume == d.volume && offset > sourceOffset
	step := int64(d.pool.sizes().pieceBlocks) * blockBytes
	return d.change(offset, length, 0, func() error {
		var buf []byte
		for from, to := offset, offset+length; from < to; {
			start, end := from, min(from/step*step+step, to)
			if backward {
				start, end = max((to-1)/step*step, from), to
				to = start
			} else {
				from = end
			}
			if err := d.copyPiece(source, sourceOffset-offset, start, end, backward, &buf); err != nil {
				return err
			}
		}
		return nil
	})
}

// copyPiece fills a span of no more than a piece from shift bytes further on in the source.
func (d *Disk) copyPiece(source *Disk, shift, start, end int64, backward bool, buf *[]byte) error {
	p := d.pool
	first, last := min((start+blockBytes-1)&^(blockBytes-1), end), end&^(blockBytes-1)
	if shift%blockBytes != 0 || first >= last {
		first, last = end, end
	}
	spans := [3][2]int64{{start, first}, {first, last}, {last, end}}
	if backward {
		spans[0], spans[2] = spans[2], spans[0]
	}
	for i, span := range spans {
		at, n := span[0], span[1]-span[0]
		err := errUnshareable
		if i == 1 && n > 0 {
			err = p.shareBlocks(source.volume, (at+shift)/blockBytes, d.volume, at/blockBytes, int(n/blockBytes))
		}
		if errors.Is(err, errUnshareable) {
			if !d.volume.throttle.AdmitBytes(n, &d.interrupter) {
				return errInterrupted
			}
			*buf = append((*buf)[:0], make([]byte, n)...)
			if err = p.read(source.volume, *buf, at+shift, true); err == nil {
				err = p.write(d.volume, *buf, at, true)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

var errUnshareable = errors.New("the blocks must be copied")

// shareBlocks points blocks of one volume at the slots of another's.
func (p *Pool) shareBlocks(from *volume, fromBlock int64, to *volume, toBlock int64, n int) error {
	pointers := make([]pointer.Pointer, n)
	return p.change(func() (missed error) {
		if err := p.lookUp(from, fromBlock, pointers); err != nil {
			return err
		}
		w := newPiece(toBlock, terms{})
		defer w.recycle()
		for _, source := range pointers {
			switch source.Kind {
			case pointer.Foreign:
				return errUnshareable
			case pointer.Block:
				if l, err := p.chunks.Locate(source); err != nil {
					missed = err
				} else if l.Refs >= maxTwins || !p.suits(to.record.Objectives, l) {
					return errUnshareable
				}
			}
			w.entries = append(w.entries, entry{to: source})
		}
		if missed != nil {
			return missed
		}
		if err := p.admit(0); err != nil {
			return err
		}
		if err := errors.Join(p.noteShared(from), p.noteShared(to)); err != nil {
			return err
		}
		return p.put(to, w)
	})
}

// noteShared records that a volume, or a snapshot's, has data in common with another.
func (p *Pool) noteShared(v *volume) (err error) {
	if v.parent != nil {
		v = v.parent
	}
	if record := v.record; !record.Shares && !record.Deleted {
		record.Shares = true
		_, err = p.saveVolume(v.id, record)
	}
	return err
}
