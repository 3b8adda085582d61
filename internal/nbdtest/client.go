// Package nbdtest is a strict NBD client for tests. It sends whatever it is
// told to, and fails the test if the server's answer breaks the protocol or
// takes too long. A Client belongs to the goroutine of its test.
package nbdtest

import (
	"bufio"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"github.com/slabd/slabd/internal/nbdwire"
)

// patience bounds each wait for the server.
const patience = time.Minute

// Client is one connection. It is closed when its test ends.
type Client struct {
	Socket net.Conn
	// Export is what the server last told about an export.
	Export nbdwire.Export

	t          testing.TB
	reader     *bufio.Reader
	written    chan struct{} // closed when the latest Write is over
	structured bool
	context    uint32
	cookie     uint64
	pending    map[uint64]*Reply
}

// Dial connects, and reads nothing yet.
func Dial(t testing.TB, addr net.Addr) *Client {
	t.Helper()
	socket, err := net.DialTimeout(addr.Network(), addr.String(), patience)
	if err != nil {
		t.Fatal(err)
	}
	c := &Client{Socket: socket, t: t, reader: bufio.NewReader(socket), written: make(chan struct{}), pending: map[uint64]*Reply{}}
	close(c.written)
	t.Cleanup(c.Close)
	return c
}

// Close drops the connection without a word.
func (c *Client) Close() {
	socket := c.Socket
	if secured, ok := socket.(*tls.Conn); ok {
		socket = secured.NetConn()
	}
	if err := socket.Close(); err != nil && !errors.Is(err, net.ErrClosed) {
		c.t.Error(err)
	}
	c.Wait()
}

// Write sends bytes in the background, in order. It reports no error: a server
// may hang up on bad input, and otherwise the loss shows as a missing reply.
func (c *Client) Write(b []byte) {
	previous, done := c.written, make(chan struct{})
	c.written = done
	go func() {
		defer close(done)
		<-previous
		_, _ = c.Socket.Write(b)
	}()
}

// Wait returns once everything given to Write has left.
func (c *Client) Wait() { <-c.written }

// Read returns the next n bytes from the server.
func (c *Client) Read(n int) []byte {
	c.t.Helper()
	c.check(c.Socket.SetReadDeadline(time.Now().Add(patience)))
	b := make([]byte, n)
	_, err := io.ReadFull(c.reader, b)
	c.check(err)
	return b
}

// AwaitInput returns once the server has begun to send something.
func (c *Client) AwaitInput() {
	c.t.Helper()
	c.check(c.Socket.SetReadDeadline(time.Now().Add(patience)))
	_, err := c.reader.Peek(1)
	c.check(err)
}

// ReadToEnd waits for the server to hang up, and counts the bytes until then.
func (c *Client) ReadToEnd() int64 {
	c.t.Helper()
	c.check(c.Socket.SetReadDeadline(time.Now().Add(patience)))
	n, err := io.Copy(io.Discard, c.reader)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Fatal("the server kept the connection open")
	}
	return n
}

func (c *Client) check(err error) {
	if err != nil {
		c.t.Helper()
		c.t.Fatalf("NBD client: %v", err)
	}
}
