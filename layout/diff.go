package layout

import "github.com/slabd/slabd/layout/internal/tree"

// Span is some bytes of a volume.
type Span struct{ Offset, Length int64 }

// Diff lists, from an offset on, where two snapshots differ, to 4 KiB. A block
// that was written again differs, even with the same bytes. If there are more
// than about limit changes, next is the offset to go on from, and otherwise 0.
func (p *Pool) Diff(a, b string, offset int64, limit int) (changes []Span, next int64, err error) {
	var sides [2]*Disk
	for i, name := range [...]string{a, b} {
		if _, _, err := splitSnapshotName(name); err != nil {
			return nil, 0, err
		}
		if sides[i], err = p.Attach(name); err != nil {
			return nil, 0, err
		}
		defer sides[i].release()
	}
	if locked(p, func() bool {
		a, b := sides[0].volume.record.Source, sides[1].volume.record.Source
		return a != b && a != 0 && b != 0
	}) {
		return nil, 0, refuse(ErrInvalid, "%s and %s lie over different foreign sources, so they have nothing in common", a, b)
	}
	size := max(sides[0].Size(), sides[1].Size())
	var spans []tree.Span
	at := max(offset, 0) / blockBytes
	for at*blockBytes < size && len(spans) <= max(limit, 1) {
		err := p.do(func() (err error) {
			spans, at, err = p.forest.Diff(spans, &sides[0].volume.tree, &sides[1].volume.tree, at)
			return err
		})
		if err != nil {
			return nil, 0, err
		}
	}
	if at*blockBytes < size { // The last span may go on, so it is left to the next call.
		spans, next = spans[:len(spans)-1], spans[len(spans)-1].Start*blockBytes
	}
	for _, s := range spans {
		changes = append(changes, Span{s.Start * blockBytes, min(s.End*blockBytes, size) - s.Start*blockBytes})
	}
	return changes, next, nil
}
