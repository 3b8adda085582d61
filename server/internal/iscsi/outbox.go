package iscsi

import (
	"net"
	"sync"
	"sync/atomic"

	"github.com/slabd/slabd/internal/iscsiwire"
	"github.com/slabd/slabd/server/internal/link"
)

// copyBytes is the most data that is worth copying to share a write with other PDUs.
const copyBytes = 16 << 10

// outbox numbers a connection's PDUs and gathers them, in the order in which
// they are sent. After a write has failed it discards them.
type outbox struct {
	socket   net.Conn
	framing  iscsiwire.Framing
	progress link.Progress
	// The window of commands. Only the reader moves its start.
	expCmdSN, maxCmdSN atomic.Uint32
	// owed says that the reader has added something since it last flushed.
	owed bool

	mu     sync.Mutex
	buffer []byte
	statSN uint32
	// sendBytes is changed only by the reader, which may read it without the lock.
	sendBytes int
	pair      [2][]byte
	vector    net.Buffers
	err       error
}

func (o *outbox) init(socket net.Conn, t terms, memory []byte) {
	o.socket, o.framing, o.buffer, o.statSN, o.sendBytes = socket, t.framing, memory[:0], t.statSN, t.sendBytes
	o.expCmdSN.Store(t.cmdSN)
	o.maxCmdSN.Store(t.cmdSN + window - 1)
}

func (o *outbox) inWindow(number uint32) bool {
	return !iscsiwire.Before(number, o.expCmdSN.Load()) && !iscsiwire.Before(o.maxCmdSN.Load(), number)
}

// received moves the window past a command, and gives back the places of any before it.
func (o *outbox) received(number uint32) {
	if skipped := number - o.expCmdSN.Swap(number+1); skipped > 0 {
		o.maxCmdSN.Add(skipped)
	}
}

// vacate gives a request's place in the window to another.
func (o *outbox) vacate(request *iscsiwire.Header) {
	if !request.IsImmediate() {
		o.maxCmdSN.Add(1)
	}
}

// post adds a PDU for the reader, which sends it before it next waits.
func (o *outbox) post(h *iscsiwire.Header, data []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.owed = true
	o.put(h, data)
}

func (o *outbox) flushIfOwed() error {
	if !o.owed {
		return nil
	}
	o.owed = false
	return o.flush()
}

func (o *outbox) flush() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.write(nil)
	return o.err
}

// push is flush for all but the reader, which hears of a failure by itself.
func (o *outbox) push() { _ = o.flush() }

// The rest need mu.

func (o *outbox) put(h *iscsiwire.Header, data []byte) {
	o.number(h)
	if len(data) <= copyBytes {
		o.makeRoom(len(data))
		o.buffer = o.framing.Append(o.buffer, h, data)
		return
	}
	o.makeRoom(0)
	o.buffer = o.framing.AppendHead(o.buffer, h, len(data))
	o.write(data)
	o.buffer = o.framing.AppendTail(o.buffer, data)
}

// reserve returns the place of the next PDU's data, which commit then sends as it lies.
func (o *outbox) reserve(n int) []byte {
	o.makeRoom(n)
	start := len(o.buffer) + o.framing.HeadBytes(&iscsiwire.Header{})
	return o.buffer[start : start+n : start+n]
}

func (o *outbox) commit(h *iscsiwire.Header, data []byte) {
	o.number(h)
	b := o.framing.AppendHead(o.buffer, h, len(data))
	o.buffer = o.framing.AppendTail(b[:len(b)+len(data)], data)
}

func (o *outbox) makeRoom(dataBytes int) {
	if cap(o.buffer)-len(o.buffer) < dataBytes+iscsiwire.MaxOverheadBytes {
		o.write(nil)
	}
}

func (o *outbox) number(h *iscsiwire.Header) {
	h.Set(iscsiwire.ExpCmdSN, o.expCmdSN.Load())
	h.Set(iscsiwire.MaxCmdSN, o.maxCmdSN.Load())
	op := h.Opcode()
	if op == iscsiwire.DataIn && !h.Has(iscsiwire.HasStatus) {
		return
	}
	h.Set(iscsiwire.StatSN, o.statSN)
	if isPing := op == iscsiwire.NOPIn && h.Get(iscsiwire.TaskTag) == iscsiwire.NoTag; !isPing && op != iscsiwire.R2T {
		o.statSN++
	}
}

// write sends the buffer, and then more.
func (o *outbox) write(more []byte) {
	if len(o.buffer) > 0 && o.err == nil {
		o.progress.Step()
		if more == nil {
			_, o.err = o.socket.Write(o.buffer)
		} else {
			o.pair = [2][]byte{o.buffer, more}
			o.vector = o.pair[:]
			_, o.err = o.vector.WriteTo(o.socket)
		}
		o.progress.Step()
		if o.err != nil {
			hangUp(o.socket) // which stops the reader too
		}
	}
	o.buffer = o.buffer[:0]
}
