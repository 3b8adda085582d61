// Package jobs runs the long work that clients ask for, apart from the requests
// that started it. The table is in memory and bounded: it refuses jobs beyond a
// limit, and forgets those that ended longest ago.
package jobs

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/slabd/slabd/server/api"
)

const (
	maxRunning = 32
	maxEnded   = 32
)

// Why a job is refused or cut short.
var (
	ErrBusy    = errors.New("too many jobs are running: let some end, as `slabd jobs` shows, and try again")
	ErrStopped = errors.New("the server is stopping")
)

// Work is what a job does. It must return soon after ctx ends.
type Work func(ctx context.Context, progress func(doneBytes, totalBytes int64)) error

// Table is a server's jobs. Its methods may be called concurrently.
type Table struct {
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	mu      sync.Mutex
	lastID  int64
	running []*job
	ended   []*job // in the order of their ending
}

type job struct {
	info api.Job // under Table.mu
	done chan struct{}
}

// NewTable returns an empty table, which must be closed.
func NewTable() *Table {
	t := new(Table)
	t.ctx, t.cancel = context.WithCancel(context.Background())
	return t
}

// Start runs work as a new job.
func (t *Table) Start(kind api.JobKind, work Work) (api.Job, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case t.ctx.Err() != nil:
		return api.Job{}, ErrStopped
	case len(t.running) == maxRunning:
		return api.Job{}, ErrBusy
	}
	t.lastID++
	j := &job{api.Job{ID: t.lastID, Kind: kind, State: api.JobRunning, Started: time.Now().UTC()}, make(chan struct{})}
	t.running = append(t.running, j)
	t.workers.Go(func() {
		t.end(j, work(t.ctx, func(doneBytes, totalBytes int64) {
			t.mu.Lock()
			defer t.mu.Unlock()
			j.info.DoneBytes, j.info.TotalBytes = doneBytes, totalBytes
		}))
	})
	return j.info, nil
}

func (t *Table) end(j *job, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if errors.Is(err, context.Canceled) {
		err = ErrStopped
	}
	j.info.State, j.info.Ended = api.JobDone, time.Now().UTC()
	if err != nil {
		j.info.State, j.info.Error = api.JobFailed, err.Error()
	}
	t.running = slices.DeleteFunc(t.running, func(other *job) bool { return other == j })
	if len(t.ended) == maxEnded {
		t.ended = slices.Delete(t.ended, 0, 1)
	}
	t.ended = append(t.ended, j)
	close(j.done)
}

// List describes the jobs that have ended, and then those that are running.
func (t *Table) List() []api.Job {
	t.mu.Lock()
	defer t.mu.Unlock()
	list := []api.Job{}
	for _, j := range slices.Concat(t.ended, t.running) {
		list = append(list, j.info)
	}
	return list
}

// Await describes a job once it or ctx has ended, and reports whether the table
// knows the job.
func (t *Table) Await(ctx context.Context, id int64) (api.Job, bool) {
	t.mu.Lock()
	all := slices.Concat(t.ended, t.running)
	i := slices.IndexFunc(all, func(j *job) bool { return j.info.ID == id })
	t.mu.Unlock()
	if i < 0 {
		return api.Job{}, false
	}
	select {
	case <-all[i].done:
	case <-ctx.Done():
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return all[i].info, true
}

// Close cancels the running jobs and waits for them.
func (t *Table) Close() {
	t.mu.Lock()
	t.cancel()
	t.mu.Unlock()
	t.workers.Wait()
}
