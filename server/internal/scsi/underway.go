package scsi

import "sync"

// underWay counts a member's running changes. Unlike a read-write lock, it lets
// new ones begin while somebody waits for the old, which may need a slow tier.
type underWay struct {
	settling sync.Mutex

	mu      sync.Mutex
	batches [2]sync.WaitGroup
	open    int // the batch that new changes join
}

// begin counts a change until Done is called.
func (w *underWay) begin() *sync.WaitGroup {
	w.mu.Lock()
	defer w.mu.Unlock()
	batch := &w.batches[w.open]
	batch.Add(1)
	return batch
}

// settle waits for the changes that have begun.
func (w *underWay) settle() {
	w.settling.Lock()
	defer w.settling.Unlock()
	w.mu.Lock()
	batch := &w.batches[w.open]
	w.open = 1 - w.open
	w.mu.Unlock()
	batch.Wait()
}

// settleAll ends the changes that members have begun: it fails those that wait
// for a rate limit, and waits for the rest. It takes the members side by side,
// so that none stays interrupted for another's sake.
func settleAll(members []*member) {
	var all sync.WaitGroup
	for _, m := range members {
		all.Go(func() {
			defer m.interrupt()()
			m.writing.settle()
		})
	}
	all.Wait()
}
