package iscsi

import (
	"runtime"
	"slices"
	"sync"

	"github.com/slabd/slabd/internal/iscsiwire"
	"github.com/slabd/slabd/server/internal/scsi"
)

// task is a command or a task management request that may have to wait. It
// passes from the pool to the reader, to its worker, and back.
type task struct {
	start chan struct{}
	job
}

// job is the part of a task that is new each time.
type job struct {
	conn    *conn
	request iscsiwire.Header
	command scsi.Command
	// result is that of a task management request.
	result iscsiwire.Result
	// dataSN counts the R2T or Data-In PDUs sent.
	dataSN uint32

	// These are guarded by conn.mu.
	loan   loan
	inflow inflow
	// An aborted task sends nothing more. An answered one has given up its tag.
	aborted, answered bool
	// wake is told when a sequence of data has ended, or the task is to stop.
	wake sync.Cond
}

func (t *task) tag() uint32     { return t.request.Get(iscsiwire.TaskTag) }
func (t *task) isCommand() bool { return t.request.Opcode() == iscsiwire.Command }

func (t *task) has(attribute iscsiwire.Flags) bool {
	return t.isCommand() && t.request.Flags()&iscsiwire.Attribute == attribute
}

// holdsUpLater reports whether simple commands that come after must wait for it.
func (t *task) holdsUpLater() bool { return t.has(iscsiwire.Ordered) || t.has(iscsiwire.HeadOfQueue) }

// work is the task's worker, for as long as the server lives.
func (t *task) work() {
	for range t.start {
		if t.isCommand() {
			t.runCommand()
		} else {
			t.runManagement()
		}
		t.conn.retire(t)
	}
}

// The rest need conn.mu, but for those that take it.

// newTask returns a task for the request in hand, or the reason to reject that,
// or neither if the pool is short. A session always gets a task for one command,
// and one to abort it.
func (c *conn) newTask() (*task, iscsiwire.Result) {
	var immediate, commands, requests int
	for _, t := range c.tasks {
		switch {
		case t.answered:
			continue
		case t.tag() == c.head.Get(iscsiwire.TaskTag):
			return nil, iscsiwire.TaskInProgress
		case t.isCommand():
			commands++
		default:
			requests++
		}
		if t.request.IsImmediate() {
			immediate++
		}
	}
	if c.head.IsImmediate() && immediate == maxImmediate {
		return nil, iscsiwire.TooManyImmediate
	}
	first := commands == 0
	if c.head.Opcode() != iscsiwire.Command {
		first = requests == 0
	}
	t := c.server.pool.borrowTask(&c.account, first)
	if t != nil {
		t.job = job{conn: c, request: c.head}
		t.wake.L = &c.mu
	}
	return t, 0
}

func (c *conn) begin(t *task) {
	c.tasks = append(c.tasks, t)
	c.busy.Add(1)
	if t.holdsUpLater() {
		c.ordered.Add(1)
	}
	t.start <- struct{}{}
}

// find returns the command with a tag, or nil.
func (c *conn) find(tag uint32) *task {
	for _, t := range c.tasks {
		if t.tag() == tag && !t.answered && t.isCommand() {
			return t
		}
	}
	return nil
}

// stopped reports whether the task is to wait for nothing more.
func (t *task) stopped() bool { return t.aborted || t.conn.ending }

// await waits while an older task is in the way, and reports whether to go on.
func (t *task) await(inTheWay func(older *task) bool) bool {
	c := t.conn
	for !t.stopped() && slices.ContainsFunc(c.tasks[:slices.Index(c.tasks, t)], inTheWay) {
		c.changed.Wait()
	}
	return !t.stopped()
}

// retire sends what a task has left in the outbox, and gives it back.
func (c *conn) retire(t *task) {
	if c.busy.Load() > 1 {
		runtime.Gosched() // lets the workers that are ready to run add to this write
	}
	c.out.push()
	c.mu.Lock()
	defer c.mu.Unlock()
	if !t.answered {
		c.out.vacate(&t.request)
	}
	if t.holdsUpLater() {
		c.ordered.Add(-1)
	}
	c.busy.Add(-1)
	t.release()
	i := slices.Index(c.tasks, t)
	c.tasks = slices.Delete(c.tasks, i, i+1)
	t.job = job{}
	c.server.pool.repayTask(&c.account, t)
}

// finishTasks lets the tasks that are running answer, and drops the others.
func (c *conn) finishTasks() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ending = true
	for _, t := range c.tasks {
		t.wake.Signal()
	}
	for c.changed.Broadcast(); len(c.tasks) > 0; {
		c.changed.Wait()
	}
}
