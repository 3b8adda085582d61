package iscsi

import (
	"slices"

	"github.com/slabd/slabd/internal/iscsiwire"
	"github.com/slabd/slabd/server/internal/scsi"
)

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

// release gives back the task's buffer.
func (t *task) release() {
	c := t.conn
	if t.loan.spare {
		c.spare = t.loan.buffer
	} else if t.loan.buffer != nil {
		c.server.pool.repay(&c.account, t.loan)
	}
	t.loan, t.inflow.sink = loan{}, nil
	c.changed.Broadcast()
}
