package nbd

import "io"

// inbox reads ahead on a socket. It belongs to the reader.
type inbox struct {
	socket io.Reader
	memory []byte
	unread []byte // part of memory
	// beforeWait runs before each read of the socket: the client may be
	// waiting for replies before it sends more.
	beforeWait func() error
	progress   progress
}

// peek returns the next n bytes, at most boxBytes, without consuming them.
// They are valid until the inbox next reads the socket.
func (in *inbox) peek(n int) ([]byte, error) {
	if len(in.unread) < n {
		if err := in.fill(n); err != nil {
			return nil, err
		}
	}
	return in.unread[:n:n], nil
}

func (in *inbox) consume(n int) { in.unread = in.unread[n:] }

func (in *inbox) fill(n int) error {
	if err := in.beforeWait(); err != nil {
		return err
	}
	have := copy(in.memory, in.unread)
	got, err := io.ReadAtLeast(in.socket, in.memory[have:], n-have)
	in.unread = in.memory[:have+got]
	return err
}

// readFull fills a borrowed buffer, past the inbox and under the watchdog's eye.
func (in *inbox) readFull(p []byte) error {
	n := copy(p, in.unread)
	in.consume(n)
	if n == len(p) {
		return nil
	}
	err := in.beforeWait()
	for p = p[n:]; len(p) > 0 && err == nil; p = p[n:] {
		in.progress.step()
		n, err = in.socket.Read(p)
		in.progress.step()
	}
	return err
}

func (in *inbox) skip(n int64) error {
	for n > 0 {
		piece, err := in.peek(int(min(n, boxBytes)))
		if err != nil {
			return err
		}
		in.consume(len(piece))
		n -= int64(len(piece))
	}
	return nil
}
