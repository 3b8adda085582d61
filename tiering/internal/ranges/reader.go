// Package ranges reads blocks out of objects with few ranged requests.
//
// A span is a stretch of an object that has been asked for. Whoever needs bytes
// that a span covers waits for it, so nothing is fetched twice at once. Spans
// wait their turn in their store's queue, where neighbours become one request.
package ranges

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/keys"
	"github.com/slabd/slabd/tiering/internal/object"
	"github.com/slabd/slabd/tiering/internal/store"
)

// maxGapBytes is the most that is fetched needlessly, to save a request.
const maxGapBytes = 64 << 10

// Reader holds the buffers that all stores share. The zero Reader is ready for use.
type Reader struct {
	mu sync.Mutex
	// spans are in order of offset, and do not overlap.
	spans map[Object][]*span
	// ahead has the spans that were read ahead, oldest first.
	ahead      []*span
	aheadBytes int64
	recent     recent
}

// Object says where an object is.
type Object struct {
	Source *Source
	Key    string
}

// group is a run of blocks that lie in one group.
type group struct {
	blocks []layout.ObjectBlock
	spans  []*span
}

func (g group) extent() layout.Extent { return g.blocks[0].Extent }

func bounds(e layout.Extent) (from, to int64) {
	return int64(e.Offset), int64(e.Offset) + int64(e.Length)
}

func (g group) fill(data []byte) error {
	for _, b := range g.blocks {
		at := int(b.Extent.Index) * object.BlockBytes
		if at >= len(data) {
			return keys.ErrAltered
		}
		copy(b.Data, data[at:at+object.BlockBytes])
	}
	return nil
}

// Read fills blocks, which are in order of offset. Its errors are those of the
// Source, the context and the codec.
func (r *Reader) Read(ctx context.Context, o Object, codec object.Codec, blocks []layout.ObjectBlock) (err error) {
	for range store.Rereads {
		// Bytes may be damaged on the way, and a request may have been merged with one that is out of bounds.
		if err = r.readOnce(ctx, o, codec, blocks); !errors.Is(err, keys.ErrAltered) && !errors.Is(err, store.ErrMisfit) {
			break
		}
	}
	return err
}

func (r *Reader) readOnce(ctx context.Context, o Object, codec object.Codec, blocks []layout.ObjectBlock) (err error) {
	groups := r.request(o, blocks)
	defer func() { r.release(groups, errors.Is(err, keys.ErrAltered)) }()
	for _, g := range groups {
		stored, err := g.await(ctx)
		if err != nil {
			return err
		}
		room := buffers.Get().(*object.Buffer)
		data, err := codec.OpenGroup(g.extent(), stored, room)
		if err == nil {
			err = g.fill(data)
		}
		if err != nil {
			return err
		}
		if len(g.blocks) == int(g.extent().Count) {
			buffers.Put(room) // The caller has all of it.
			continue
		}
		r.mu.Lock()
		r.recent.add(groupID{o, g.extent().Offset}, data, room)
		r.mu.Unlock()
	}
	return nil
}

// request fills the blocks that are at hand, and returns the groups of the others, with their spans.
func (r *Reader) request(o Object, blocks []layout.ObjectBlock) (groups []group) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(blocks) > 0 {
		n := 1
		for n < len(blocks) && blocks[n].Extent.Offset == blocks[0].Extent.Offset {
			n++
		}
		g := group{blocks: blocks[:n]}
		blocks = blocks[n:]
		if g.fill(r.recent.find(groupID{o, g.extent().Offset})) != nil {
			groups = append(groups, g)
		}
	}
	for i := 0; i < len(groups); {
		from, to := bounds(groups[i].extent())
		for i++; i < len(groups) && int64(groups[i].extent().Offset) <= to+maxGapBytes; i++ {
			_, to = bounds(groups[i].extent())
		}
		r.start(o, r.gaps(o, from, to))
	}
	for i := range groups {
		from, to := bounds(groups[i].extent())
		for _, s := range r.spans[o] {
			if s.from < to && from < s.to {
				s.readers++
				s.unread -= min(to, s.to) - max(from, s.from)
				groups[i].spans = append(groups[i].spans, s)
			}
		}
	}
	// A span that only bridges a gap between others has no reader to release it.
	for _, s := range slices.Clone(r.spans[o]) {
		if s.readers == 0 && !s.ahead {
			r.drop(s)
		}
	}
	return groups
}

// await returns the group as it is stored.
func (g group) await(ctx context.Context) (stored []byte, err error) {
	from, to := bounds(g.extent())
	for _, s := range g.spans {
		select {
		case <-s.done:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		if s.err != nil {
			return nil, s.err
		}
		part := s.data[max(from, s.from)-s.from : min(to, s.to)-s.from]
		if len(g.spans) == 1 {
			return part, nil
		}
		stored = append(stored, part...)
	}
	return stored, nil
}

func (r *Reader) release(groups []group, damaged bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	for _, g := range groups {
		for _, s := range g.spans {
			s.readers--
			s.expires = now.Add(keepBegun)
			if damaged || s.readers == 0 && (!s.ahead || s.unread <= 0) {
				r.drop(s)
			}
		}
	}
}
