package link

import "io"

// Inbox reads ahead on a socket. It belongs to the reader.
type Inbox struct {
	socket io.Reader
	memory []byte
	unread []byte // part of memory
	// beforeWait runs before each read of the socket: the client may be
	// waiting for replies before it sends more.
	beforeWait func() error
	Progress   Progress
}

// NewInbox returns an inbox that reads ahead as far as its memory goes.
func NewInbox(socket io.Reader, memory []byte, beforeWait func() error) *Inbox {
	return &Inbox{socket: socket, memory: memory, beforeWait: beforeWait}
}

// Buffered is how much can be had without reading the socket.
func (in *Inbox) Buffered() int { return len(in.unread) }

// Peek returns the next n bytes, at most its memory, without consuming them.
// They are valid until the inbox next reads the socket.
func (in *Inbox) Peek(n int) ([]byte, error) {
	if len(in.unread) < n {
		if err := in.fill(n); err != nil {
			return nil, err
		}
	}
	return in.unread[:n:n], nil
}

// Consume drops n bytes that Peek has returned.
func (in *Inbox) Consume(n int) { in.unread = in.unread[n:] }

func (in *Inbox) fill(n int) error {
	if err := in.beforeWait(); err != nil {
		return err
	}
	have := copy(in.memory, in.unread)
	got, err := io.ReadAtLeast(in.socket, in.memory[have:], n-have)
	in.unread = in.memory[:have+got]
	return err
}

// ReadFull fills a borrowed buffer, past the inbox and under the watchdog's eye.
func (in *Inbox) ReadFull(p []byte) error {
	n := copy(p, in.unread)
	in.Consume(n)
	if n == len(p) {
		return nil
	}
	err := in.beforeWait()
	for p = p[n:]; len(p) > 0 && err == nil; p = p[n:] {
		in.Progress.Step()
		n, err = in.socket.Read(p)
		in.Progress.Step()
	}
	if len(p) == 0 {
		return nil // TLS may report its end along with the last bytes
	}
	return err
}

// Skip discards the next n bytes.
func (in *Inbox) Skip(n int64) error {
	for n > 0 {
		piece, err := in.Peek(int(min(n, int64(len(in.memory)))))
		if err != nil {
			return err
		}
		in.Consume(len(piece))
		n -= int64(len(piece))
	}
	return nil
}
