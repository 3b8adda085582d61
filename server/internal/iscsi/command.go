package iscsi

import (
	"github.com/slabd/slabd/internal/iscsiwire"
	"github.com/slabd/slabd/server/internal/scsi"
)

// takeCommand answers a SCSI command at once, or makes a task of it.
func (c *conn) takeCommand(data []byte) {
	h, command := &c.head, &c.command
	if h.Get(iscsiwire.TaskTag) == iscsiwire.NoTag {
		c.refuse(iscsiwire.InvalidField)
		return
	}
	if h.Has(iscsiwire.Reads) && h.Has(iscsiwire.Writes) {
		c.refuse(iscsiwire.CommandUnsupported)
		return
	}
	offered := expected(h, iscsiwire.Writes)
	c.nexus.Start(command, h.LUN(), h.CDB(), offered)

	unasked := min(offered, c.firstBurstBytes)
	follows := !h.Has(iscsiwire.Final) && len(data) < unasked
	if len(data) > unasked || len(data) > 0 && !c.immediateData || follows && c.initialR2T {
		command.Fail(scsi.UnexpectedData)
	}
	attribute := h.Flags() & iscsiwire.Attribute
	if attribute >= iscsiwire.ACA {
		command.Fail(scsi.InvalidMessage)
	}
	if !follows {
		unasked = len(data)
		if command.Status() != scsi.Good {
			c.respond()
			return
		}
		if attribute != iscsiwire.Ordered && c.ordered.Load() == 0 && c.tryAtOnce(data) {
			return
		}
	}
	c.delegate(data, unasked)
}

// expected is how much data the initiator means to move in one direction.
func expected(h *iscsiwire.Header, direction iscsiwire.Flags) int {
	if !h.Has(direction) {
		return 0
	}
	return int(h.Get(iscsiwire.ExpectedLength))
}

// tryAtOnce answers a read that fits one PDU, or a write that came in one, if
// the volume needs no waiting.
func (c *conn) tryAtOnce(data []byte) bool {
	command, o := &c.command, &c.out
	if command.Out > 0 {
		if len(data) != command.Out || !command.Try(data) {
			return false
		}
		c.respond()
		return true
	}
	n := command.In
	if n == 0 || n != expected(&c.head, iscsiwire.Reads) || n > min(segmentBytes, o.sendBytes, c.burstBytes) {
		return false
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	place := o.reserve(n)
	if !command.Try(place) {
		return false
	}
	h := iscsiwire.NewHeader(iscsiwire.DataIn, iscsiwire.Final|iscsiwire.HasStatus, c.head.Get(iscsiwire.TaskTag))
	h.Set(iscsiwire.TransferTag, iscsiwire.NoTag)
	o.vacate(&c.head)
	o.commit(&h, place)
	o.owed = true
	return true
}

// respond sends the status of the reader's own command.
func (c *conn) respond() {
	c.out.mu.Lock()
	defer c.out.mu.Unlock()
	c.out.owed = true
	c.out.vacate(&c.head)
	c.out.putResponse(&c.head, &c.command, 0, 0)
}

// delegate starts a task for the command in hand, which brings so much data
// unasked, of which some has come.
func (c *conn) delegate(data []byte, unasked int) {
	c.mu.Lock()
	t, reason := c.newTask()
	if t != nil {
		t.command = c.command
		if t.prepare(data, unasked) {
			c.begin(t)
		} else {
			c.server.pool.repayTask(&c.account, t)
			t = nil
		}
	}
	c.mu.Unlock()
	switch {
	case t != nil:
	case reason != 0:
		c.refuse(reason)
	default:
		c.command.Refuse()
		c.respond()
	}
}
