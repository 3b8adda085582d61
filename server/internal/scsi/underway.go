package scsi

import "sync"

// underWay counts a member's running changes. Unlike a read-write lock, it lets
// new ones begin while somebody waits for the old, which may be held to a low
// limit or need a slow tier.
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
