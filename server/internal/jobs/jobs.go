// Package jobs runs the long work that clients ask for, apart from the requests
// that started it. The table is in memory and bounded: it refuses jobs beyond a
// limit, and forgets those that ended longest ago.
package jobs

import (
	"context"
	"errors"
	"fmt"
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
	ErrBusy    = fmt.Errorf("the limit of %d running jobs is reached: let some end, as `slabd jobs` shows, and try again", maxRunning)
	ErrStopped = errors.New("the server is stopping")
)

// Work is what a job does. It must return soon after ctx ends.
type Work func(ctx context.Context, progress func(doneBytes, totalBytes int64)) error

// Table is a server's jobs. Its methods may be called concurrently.
type Table struct {
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	mu       sync.Mutex
	lastID   int64
	reserved int // places of jobs that are beginning
	running  []*job
	ended    []*job // in the order of their ending
}

type job struct {
	info   api.Job // under Table.mu
	finish func(*api.Job)
	done   chan struct{}
}

// NewTable returns an empty table, which must be closed.
func NewTable() *Table {
	t := new(Table)
	t.ctx, t.cancel = context.WithCancel(context.Background())
	return t
}

// Spec describes a job.
type Spec struct {
	Kind    api.JobKind
	Subject string
	// Begin, if set, runs once the job is sure of a place. If it fails, there is no job.
	Begin func() error
	Work  Work
	// Finish, if set, completes the description of a job whose work has succeeded.
	Finish func(*api.Job)
}

// Start runs a new job.
func (t *Table) Start(spec Spec) (api.Job, error) {
	err := t.reserve()
	if err != nil {
		return api.Job{}, err
	}
	defer t.workers.Done()
	if spec.Begin != nil {
		err = spec.Begin()
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.reserved--; err != nil {
		return api.Job{}, err
	}
	t.lastID++
	j := &job{
		info:   api.Job{ID: t.lastID, Kind: spec.Kind, Subject: spec.Subject, State: api.JobRunning, Started: time.Now().UTC()},
		finish: spec.Finish, done: make(chan struct{}),
	}
	t.running = append(t.running, j)
	t.workers.Go(func() {
		t.end(j, spec.Work(t.ctx, func(doneBytes, totalBytes int64) {
			t.mu.Lock()
			defer t.mu.Unlock()
			j.info.DoneBytes, j.info.TotalBytes = doneBytes, totalBytes
		}))
	})
	return j.info, nil
}

func (t *Table) reserve() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case t.ctx.Err() != nil:
		return ErrStopped
	case len(t.running)+t.reserved == maxRunning:
		return ErrBusy
	}
	t.reserved++
	t.workers.Add(1)
	return nil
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
	} else if j.info.DoneBytes = j.info.TotalBytes; j.finish != nil {
		j.finish(&j.info)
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
