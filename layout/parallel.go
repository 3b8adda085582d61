package layout

import (
	"cmp"
	"context"

	"golang.org/x/sync/errgroup"
)

// inParallel calls work(0) to work(n-1), some at a time, until one fails.
func (p *Pool) inParallel(ctx context.Context, n, atOnce int, work func(i int) error) (err error) {
	if p.raid.Concurrency() == 1 {
		for i := 0; i < n && err == nil; i++ {
			if err = ctx.Err(); err == nil {
				err = work(i)
			}
		}
		return err
	}
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(atOnce)
	for i := 0; i < n && running.Err() == nil; i++ {
		group.Go(func() error { return work(i) })
	}
	return cmp.Or(group.Wait(), ctx.Err())
}
