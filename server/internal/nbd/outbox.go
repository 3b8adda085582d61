package nbd

import (
	"net"
	"runtime"
	"sync"

	"github.com/slabd/slabd/server/internal/link"
)

// batchBytes is about as much as one write to a socket carries. The watchdog
// sees progress only between writes.
const batchBytes = 1 << 20

// outbox orders the replies of a connection. The reader gathers its own in a
// buffer, and the workers queue theirs for the sender. Whoever has the turn
// writes to the socket.
type outbox struct {
	socket   net.Conn
	progress link.Progress

	// The reader's own.
	buffer []byte
	passed int // how much of buffer went to the sender

	// For whoever has the turn.
	vector, unsent net.Buffers
	err            error

	mu                     sync.Mutex
	taken, closed          bool
	backlog                []byte // the end of buffer[:passed] that the sender has yet to take
	first, last            *task
	wakeReader, wakeSender sync.Cond
}

func (o *outbox) init(socket net.Conn, memory []byte) {
	o.socket, o.buffer = socket, memory[:0]
	o.wakeReader.L, o.wakeSender.L = &o.mu, &o.mu
}

// reserve returns an empty slice with room for n bytes, at most boxBytes.
// What the reader puts there counts once it calls commit.
func (o *outbox) reserve(n int) (b []byte, err error) {
	if cap(o.buffer)-len(o.buffer) < n {
		err = o.drain()
	}
	return o.buffer[len(o.buffer):], err
}

func (o *outbox) commit(n int) { o.buffer = o.buffer[:len(o.buffer)+n] }

// flush sees the reader's replies on their way. If the sender is at work it
// takes them along, and the reader is free to go on reading.
func (o *outbox) flush() error {
	if o.passed == len(o.buffer) {
		return nil
	}
	o.mu.Lock()
	if o.taken {
		o.backlog, o.passed = o.buffer[o.passed-len(o.backlog):], len(o.buffer)
		o.mu.Unlock()
		return nil
	}
	o.taken = true
	o.mu.Unlock()
	defer o.endTurn()
	return o.writeBuffer()
}

// drain empties the reader's buffer.
func (o *outbox) drain() error {
	o.takeTurn()
	defer o.endTurn()
	return o.writeBuffer()
}

// takeTurn gives the reader the socket until it calls endTurn.
func (o *outbox) takeTurn() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.taken {
		o.wakeReader.Wait()
	}
	o.taken = true
}

func (o *outbox) endTurn() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.taken = false
	if o.first != nil {
		o.wakeSender.Signal()
	}
}

// writeBuffer is drain for a reader that has the turn.
func (o *outbox) writeBuffer() error {
	if rest := o.buffer[o.passed:]; len(rest) > 0 && o.err == nil {
		o.progress.Step()
		_, err := o.socket.Write(rest)
		o.wrote(err)
	}
	o.buffer, o.passed = o.buffer[:0], 0
	return o.err
}

func (o *outbox) wrote(err error) {
	o.progress.Step()
	if err != nil {
		o.err = err
		hangUp(o.socket) // which stops the reader too
	}
}

// enqueue passes a finished task to the sender.
func (o *outbox) enqueue(t *task) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.first == nil {
		o.first = t
		o.wakeSender.Signal()
	} else {
		o.last.next = t
	}
	o.last = t
}

// send is the sender. It gives each list of tasks to repay once their replies
// are written, or can no longer be, and returns after close.
func (o *outbox) send(repay func(first *task)) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for !o.closed {
		if o.taken || o.first == nil {
			o.wakeSender.Wait()
			continue
		}
		o.taken = true
		if o.first == o.last && len(o.first.body) < boxBytes {
			// Let the workers that are ready to run add to this write.
			o.mu.Unlock()
			runtime.Gosched()
			o.mu.Lock()
		}
		for o.first != nil || len(o.backlog) > 0 {
			backlog, batch := o.backlog, o.nextBatch()
			o.backlog = nil
			o.mu.Unlock()
			o.writeBatch(backlog, batch)
			repay(batch)
			o.mu.Lock()
		}
		o.taken = false
		o.wakeReader.Signal()
	}
}

// nextBatch takes about batchBytes of replies off the queue.
func (o *outbox) nextBatch() *task {
	batch := o.first
	for bytes := 0; o.first != nil && bytes < batchBytes; {
		t := o.first
		o.first = t.next
		if bytes += len(t.body); bytes >= batchBytes {
			t.next = nil
		}
	}
	return batch
}

func (o *outbox) writeBatch(backlog []byte, batch *task) {
	o.vector = append(o.vector, backlog)
	for t := batch; t != nil; t = t.next {
		o.vector = append(o.vector, t.head)
		body := t.body
		for ; len(body) > batchBytes; body = body[batchBytes:] {
			o.vector = append(o.vector, body[:batchBytes])
			o.writeVector()
		}
		o.vector = append(o.vector, body)
	}
	o.writeVector()
}

func (o *outbox) writeVector() {
	if o.err == nil {
		o.unsent = o.vector // WriteTo uses up the slice that it is called on
		o.progress.Step()
		_, err := o.unsent.WriteTo(o.socket)
		o.wrote(err)
	}
	o.vector = o.vector[:0]
}

// close writes the reader's last replies and ends the sender. No task may be left.
func (o *outbox) close() error {
	err := o.drain()
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closed = true
	o.wakeSender.Signal()
	return err
}
