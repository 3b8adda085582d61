package layout

import (
	"context"
	"slices"

	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/tree"
)

// maxPending bounds the deduplicated slots that a measurement follows. Further
// ones count as shared, so the result errs on the low side.
const maxPending = 1 << 20

// freeing works out what deleting some trees would free, without changing
// anything. A page or a slot would go if all its references are among theirs.
// The trees are walked side by side, so references that come from copying a
// range all turn up together, and need not be remembered.
type freeing struct {
	pool  *Pool
	ctx   context.Context
	bytes int64
	// near counts references within one range of the volumes, and far those of
	// slots that may be anywhere.
	near, far map[pointer.Pointer]uint32
}

func (p *Pool) freedBy(ctx context.Context, volumes []*volume) (int64, error) {
	f := &freeing{pool: p, ctx: ctx, near: map[pointer.Pointer]uint32{}, far: map[pointer.Pointer]uint32{}}
	roots := make([]pointer.Pointer, len(volumes))
	p.mu.Lock()
	for i, v := range volumes {
		roots[i] = v.tree.Root
	}
	p.mu.Unlock()
	err := f.visit(roots, tree.Top)
	return f.bytes, err
}

// visit takes away these pointers, which are to one place of the volumes.
func (f *freeing) visit(pointers []pointer.Pointer, level tree.Level) error {
	counts := map[pointer.ID]uint32{}
	for _, to := range pointers {
		if to.Mapped() > 0 {
			counts[to.ID]++
		}
	}
	var freed []tree.Node
	for id, count := range counts {
		err := f.pool.do(func() error {
			page, err := f.pool.cache.Find(tree.Key(id)) // Hosts may have trimmed it away.
			if page == nil || tree.Node(page.Bytes()).Refs() > count {
				return err
			}
			if level == tree.Range {
				return f.countSlots(page.Bytes())
			}
			freed = append(freed, slices.Clone(page.Bytes()))
			return nil
		})
		if err != nil {
			return err
		}
	}
	clear(f.near)
	children := make([]pointer.Pointer, len(freed))
	for i := 0; len(freed) > 0 && i < freed[0].Len(); i++ {
		for n, node := range freed {
			children[n] = node.At(i)
		}
		if slices.ContainsFunc(children, func(to pointer.Pointer) bool { return to.Mapped() > 0 }) {
			if err := f.visit(children, level-1); err != nil {
				return err
			}
		}
	}
	return f.ctx.Err()
}

func (f *freeing) countSlots(node tree.Node) error {
	if err := f.pool.forest.FetchEntries(node); err != nil {
		return err
	}
	for i := range node.Len() {
		to := node.At(i)
		if to.Kind != pointer.Block {
			continue
		}
		l, _ := f.pool.chunks.Locate(to) // It is fetched.
		if l.Refs > 1 {
			seen := f.near
			if entry, _ := f.pool.chunks.Entry(to.ID); entry.Multiplied() && (len(f.far) < maxPending || f.far[to] > 0) {
				seen = f.far
			}
			if seen[to]++; seen[to] < l.Refs {
				continue
			}
			delete(seen, to)
		}
		f.bytes += l.StoredBytes()
	}
	return nil
}
