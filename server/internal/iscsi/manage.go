package iscsi

import (
	"cmp"

	"github.com/slabd/slabd/internal/iscsiwire"
	"github.com/slabd/slabd/server/internal/scsi"
)

// manage takes a task management request. The reader aborts this session's
// commands, so that it is exactly those that came before, and a worker does the rest.
func (c *conn) manage() {
	c.mu.Lock()
	t, reason := c.newTask()
	if t != nil {
		t.result = c.abortFor(&t.request)
		c.begin(t)
	}
	c.mu.Unlock()
	if t == nil {
		c.refuse(cmp.Or(reason, iscsiwire.OutOfResources))
	}
}

func (c *conn) abortFor(request *iscsiwire.Header) iscsiwire.Result {
	switch function := request.Function(); {
	case function == iscsiwire.TaskReassign:
		return iscsiwire.CannotReassign
	case function < iscsiwire.AbortTask || function > iscsiwire.TaskReassign:
		return iscsiwire.FunctionUnsupported
	case function == iscsiwire.AbortTask:
		return c.abortOne(request)
	case function <= iscsiwire.LogicalUnitReset && !c.nexus.HasUnit(request.LUN()):
		return iscsiwire.NoSuchLUN
	case function != iscsiwire.ClearACA: // no command can cause an ACA, so there is none to clear
		for _, t := range c.tasks {
			t.abort()
		}
	}
	return iscsiwire.Complete
}

func (c *conn) abortOne(request *iscsiwire.Header) iscsiwire.Result {
	number := request.Get(iscsiwire.RefCmdSN)
	switch t := c.find(request.Get(iscsiwire.ReferencedTag)); {
	case t != nil:
		t.abort()
	case !c.nexus.HasUnit(request.LUN()):
		return iscsiwire.NoSuchLUN
	case c.out.inWindow(number) && iscsiwire.Before(number, request.Get(iscsiwire.CmdSN)):
		// It never came, and now counts as if it had.
		c.out.received(number)
		c.out.maxCmdSN.Add(1)
		c.lostOne = false
	default:
		return iscsiwire.NoSuchTask
	}
	return iscsiwire.Complete
}

// abort needs conn.mu.
func (t *task) abort() {
	if t.isCommand() && !t.answered {
		t.aborted = true
		t.wake.Signal()
		t.conn.changed.Broadcast()
	}
}

var reaches = map[iscsiwire.Function]scsi.Reach{
	iscsiwire.ClearTaskSet:     scsi.AllCommands,
	iscsiwire.LogicalUnitReset: scsi.WholeUnit,
	iscsiwire.TargetWarmReset:  scsi.WholeTarget,
	iscsiwire.TargetColdReset:  scsi.WholeTarget,
}

// runManagement answers once the aborted commands can do nothing more.
func (t *task) runManagement() {
	c, function := t.conn, t.request.Function()
	reach, resets := reaches[function]
	resets = resets && t.result == iscsiwire.Complete
	if !t.awaitAborted(resets) {
		return
	}
	if resets {
		c.nexus.Reset(reach)
	}
	h := iscsiwire.NewHeader(iscsiwire.TaskResponse, iscsiwire.Final, t.tag())
	h.SetResult(t.result)
	if t.seize(true) {
		c.out.put(&h, nil)
		c.out.write(nil)
		c.out.mu.Unlock()
	}
	if function == iscsiwire.TargetColdReset {
		c.server.endSessionsReachedBy(c.nexus)
	}
}

// awaitAborted reports whether to go on. Only a reset may interrupt, as that
// would also fail the commands that a lesser function leaves alone.
func (t *task) awaitAborted(interrupt bool) bool {
	c := t.conn
	if interrupt {
		defer c.nexus.Interrupt()()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return t.await(func(older *task) bool { return older.aborted })
}
