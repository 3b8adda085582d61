package layout

import "github.com/slabd/slabd/layout/internal/pointer"

// eachStretch visits a span in the longest stretches whose blocks are of one
// kind. Foreign ones are holes or blocks, as their source says.
func (p *Pool) eachStretch(v *volume, offset, length int64, visit func(offset, length int64, kind pointer.Kind) bool) error {
	end, start, kind := offset+length, offset, pointer.Hole
	for offset < end {
		var next int64
		var found pointer.Kind
		var held lease
		err := p.do(func() error {
			next = offset / blockBytes
			stretch, err := p.forest.Find(&v.tree, next)
			if found = stretch.At(next).Kind; stretch.Uniform() {
				next = stretch.End
			}
			for next < stretch.End && next*blockBytes < end && stretch.At(next).Kind == found {
				next++
			}
			if err == nil && found == pointer.Foreign {
				held, err = p.leaseFor(v)
			}
			return err
		})
		if next = min(next*blockBytes, end); held.lun != nil {
			found, next, err = held.foreignKind(offset, next)
		}
		if err != nil {
			return err
		}
		if found != kind && offset > start {
			if !visit(start, offset-start, kind) {
				return nil
			}
			start = offset
		}
		offset, kind = next, found
	}
	if end > start {
		visit(start, end-start, kind)
	}
	return nil
}
