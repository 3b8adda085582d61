package iscsi

import (
	"github.com/slabd/slabd/internal/iscsiwire"
	"github.com/slabd/slabd/server/internal/scsi"
)

// runCommand is a worker's job. It returns early if the task is stopped.
func (t *task) runCommand() {
	command := &t.command
	if !t.getReady() {
		return
	}
	split := len(t.loan.buffer) - command.Scratch
	total, wanted := max(command.In, command.Out), expected(&t.request, iscsiwire.Reads)
	var sent int
	for at := 0; command.Status() == scsi.Good; {
		piece := t.loan.buffer[:min(split, total-at)]
		if command.Out > 0 && !t.receive(piece, at) {
			return
		}
		if command.Status() != scsi.Good {
			break
		}
		n := min(command.Run(piece, at, t.loan.buffer[split:]), wanted-sent)
		at += len(piece)
		last := at == total || command.In > 0 && at >= wanted
		if n > 0 && (!t.sendData(piece[:n], sent, last) || last) {
			return
		}
		if sent += n; last {
			break
		}
	}
	if t.seize(true) {
		t.conn.out.putResponse(&t.request, command, sent, t.dataSN)
		t.conn.out.mu.Unlock()
	}
}

// getReady waits for the data that comes unasked, for the command's turn, and
// for a buffer. It reports whether to go on.
func (t *task) getReady() bool {
	c := t.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	if !t.awaitData() {
		return false
	}
	if c.ordered.Load() > 0 && !t.has(iscsiwire.HeadOfQueue) &&
		!t.await(func(older *task) bool { return t.has(iscsiwire.Ordered) || older.holdsUpLater() }) {
		return false
	}
	first, bytes := t.loan, t.bufferBytes()
	if t.command.Status() != scsi.Good || first.spare || len(first.buffer) == bytes {
		return true
	}
	for !t.stopped() && !t.borrowUpTo(bytes) && !t.takeSpare() {
		t.loan = first
		c.changed.Wait()
	}
	if t.stopped() {
		return false
	}
	if first.buffer != nil {
		copy(t.loan.buffer, first.buffer)
		c.server.pool.repay(&c.account, first)
	}
	return true
}

// seize locks the outbox, unless the task is aborted. last gives up the task's
// tag and its place in the window, as its status is about to go out.
func (t *task) seize(last bool) bool {
	c := t.conn
	c.out.mu.Lock()
	c.mu.Lock()
	defer c.mu.Unlock()
	if t.aborted {
		c.out.mu.Unlock()
		return false
	}
	if t.answered = last; last {
		c.out.vacate(&t.request)
	}
	return true
}
