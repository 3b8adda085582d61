package nbd

import "github.com/slabd/slabd/internal/nbdwire"

// task is a request that may have to wait, and then its reply. It passes from
// the pool to the reader, its worker, the sender, and back.
type task struct {
	start       chan struct{}
	buffer      []byte
	arenaOffset int
	next        *task

	conn    *conn
	request nbdwire.Request
	status  statusList

	head, body []byte
	headMemory [maxHeadBytes]byte
}

// work is the task's worker, for as long as the server lives.
func (t *task) work() {
	for range t.start {
		t.finish(t.run())
		t.conn.out.enqueue(t)
	}
}

func (t *task) run() error {
	r, d := t.request, t.conn.disk
	offset, length := int64(r.Offset), int64(r.Length)
	var err error
	switch r.Command {
	case nbdwire.CmdRead:
		_, err = d.ReadAt(t.buffer, offset)
		return err
	case nbdwire.CmdFlush:
		return d.Sync()
	case nbdwire.CmdCache:
		return d.Prefetch(offset, length)
	case nbdwire.CmdBlockStatus:
		return t.status.gather(d, r, t.buffer)
	case nbdwire.CmdWrite:
		_, err = d.WriteAt(t.buffer, offset)
	case nbdwire.CmdTrim, nbdwire.CmdWriteZeroes:
		if r.Has(nbdwire.FlagNoHole) {
			err = d.Zero(offset, length)
		} else {
			err = d.Trim(offset, length)
		}
	default:
		panic("nbd: " + r.Command.String() + " passed validation")
	}
	if err == nil && r.Has(nbdwire.FlagFUA) {
		err = d.Sync()
	}
	return err
}

// finish makes the reply.
func (t *task) finish(err error) {
	c, r, head := t.conn, t.request, t.headMemory[:0]
	switch {
	case err == nil && r.Command == nbdwire.CmdRead:
		t.head, t.body = c.appendReadHead(head, r), t.buffer
	case err == nil && r.Command == nbdwire.CmdBlockStatus:
		t.body = t.status.encoded
		t.head = nbdwire.AppendStatusHeader(head, r.Cookie, allocationID, len(t.body))
	default:
		t.head, t.body = c.appendOutcome(head, r, c.outcomeOf(r, err)), nil
	}
}
