package layout

import (
	"fmt"

	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/streams"
	"github.com/slabd/slabd/layout/internal/tree"
)

// read fills b from a volume.
func (p *Pool) read(v *volume, b []byte, offset int64, wait bool) error {
	for len(b) > 0 {
		at, skip := offset/blockBytes, int(offset%blockBytes)
		var n int
		var err error
		if skip > 0 || len(b) < blockBytes {
			whole := newBlock()
			err = p.readBlocks(v, whole[:], at, nil, wait)
			n = copy(b, whole[skip:])
			blockPool.Put(whole)
		} else {
			n = min(len(b)/blockBytes, tree.RangeBlocks) * blockBytes
			err = p.readBlocks(v, b[:n], at, nil, wait)
		}
		if err != nil {
			return err
		}
		b, offset = b[n:], offset+int64(n)
	}
	return nil
}

// readBlocks reads whole blocks as they are at one instant, and copies their pointers to seen.
func (p *Pool) readBlocks(v *volume, out []byte, first int64, seen []pointer.Pointer, wait bool) error {
	err := p.fetch(out, wait, func(f *fetching) error {
		err := p.lookUp(v, first, f.pointers)
		if copy(seen, f.pointers); err == nil && !f.forHost {
			p.classify(f, v, first)
		}
		return err
	})
	if err != nil && wait {
		return fmt.Errorf("reading %d bytes at %d: %w", len(out), first*blockBytes, err)
	}
	return err
}

// classify tells, under the lock, whether a host's read is part of a stream.
func (p *Pool) classify(f *fetching, v *volume, first int64) {
	if v.streams == nil {
		v.streams = new(streams.Table)
	}
	stream := v.streams.Note(first, len(f.pointers))
	if f.forHost, f.random, f.volume, f.first = true, stream == nil, v, first; stream != nil && len(p.chunks.Slabs.Objects()) > 0 {
		if from, to := stream.Window(); from < to {
			f.ahead = stream
		}
	}
}

// lookUp is a step that finds the pointers of consecutive blocks.
func (p *Pool) lookUp(v *volume, first int64, pointers []pointer.Pointer) (err error) {
	var stretch tree.Stretch
	for i := range pointers {
		at := first + int64(i)
		if at >= stretch.End {
			if stretch, err = p.forest.Find(&v.tree, at); err != nil {
				return err
			}
		}
		pointers[i] = stretch.At(at)
	}
	return nil
}
