package iscsi

import (
	"slices"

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

// bufferBytes is the buffer that the command would like.
func (t *task) bufferBytes() int {
	return min(max(t.command.In, t.command.Out), pieceBytes) + t.command.Scratch
}

// prepare finds a place for the data that comes unasked, and reports whether it
// could. It needs conn.mu.
func (t *task) prepare(data []byte, unasked int) bool {
	c := t.conn
	keep := min(unasked, t.command.Out)
	if keep > 0 && !t.borrow(t.bufferBytes(), wholeShare) && !t.borrow(keep, smallShare) {
		// A task that may have to wait for older ones cannot have the spare buffer,
		// which they may need. Those that have answered are done with it.
		if slices.ContainsFunc(c.tasks, func(older *task) bool { return older.isCommand() && !older.answered }) {
			return false
		}
		for !t.takeSpare() {
			c.changed.Wait()
		}
	}
	t.inflow = inflow{sink: t.loan.buffer[:keep], next: len(data), end: unasked, tag: iscsiwire.NoTag, open: len(data) < unasked}
	copy(t.inflow.sink, data)
	return true
}

func (t *task) borrow(bytes int, s share) (ok bool) {
	t.loan, ok = t.conn.server.pool.borrow(&t.conn.account, bytes, s)
	return ok
}

// borrowUpTo settles for a piece rather than wait, as the commands that hold the
// pool's memory may be waiting for a slow tier.
func (t *task) borrowUpTo(bytes int) bool {
	if bytes <= firstBurstBytes {
		return t.borrow(bytes, smallShare)
	}
	return t.borrow(bytes, wholeShare) || t.borrow(min(bytes, scsi.PieceBytes), pieceShare)
}

func (t *task) takeSpare() bool {
	t.loan, t.conn.spare = loan{buffer: t.conn.spare, spare: t.conn.spare != nil}, nil
	return t.loan.spare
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
