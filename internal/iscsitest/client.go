// Package iscsitest is an iSCSI initiator for tests. It can send any PDU, right
// or wrong, and fails its test when a target breaks the protocol's numbering,
// digests or limits. A Client belongs to one goroutine.
package iscsitest

import (
	"bufio"
	"errors"
	"io"
	"net"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/slabd/slabd/internal/iscsiwire"
)

// patience bounds any one wait for the target.
const patience = 30 * time.Second

// Client is one connection.
type Client struct {
	t      testing.TB
	Socket net.Conn
	in     *bufio.Reader

	Framing iscsiwire.Framing
	// Answers holds the keys that the target sent during the login.
	Answers iscsiwire.Text
	// CmdSN is the number of the next command, and MaxCmdSN the last that may be sent.
	CmdSN, MaxCmdSN uint32

	statSN, tag  uint32
	segmentBytes int
	isid         iscsiwire.ISID
}

// PDU is what the target sent.
type PDU struct {
	iscsiwire.Header
	Data []byte
}

// Dial connects to a target until the test ends.
func Dial(t testing.TB, address string) *Client {
	t.Helper()
	socket, err := net.DialTimeout("tcp", address, patience)
	if err != nil {
		t.Fatal(err)
	}
	// The command numbers wrap around early in every session.
	c := &Client{t: t, Socket: socket, in: bufio.NewReader(socket), segmentBytes: iscsiwire.DefaultSegmentBytes, CmdSN: 1<<32 - 3, MaxCmdSN: 1<<32 - 4}
	t.Cleanup(c.Drop)
	return c
}

// Drop closes the connection without a word.
func (c *Client) Drop() { _ = c.Socket.Close() }

// Request returns a header with a new tag, and the next command number.
func (c *Client) Request(op iscsiwire.Opcode, flags iscsiwire.Flags) iscsiwire.Header {
	c.tag++
	h := iscsiwire.NewHeader(op, flags, c.tag)
	h.Set(iscsiwire.TransferTag, iscsiwire.NoTag)
	h.Set(iscsiwire.CmdSN, c.CmdSN)
	h.Set(iscsiwire.ExpStatSN, c.statSN)
	if !h.IsImmediate() {
		c.CmdSN++
	}
	return h
}

// Send sends a PDU.
func (c *Client) Send(h iscsiwire.Header, data []byte) {
	c.t.Helper()
	c.SendBytes(c.Framing.Append(nil, &h, data))
}

// SendBytes sends anything.
func (c *Client) SendBytes(b []byte) {
	c.t.Helper()
	err := c.Socket.SetWriteDeadline(time.Now().Add(patience))
	if err == nil {
		_, err = c.Socket.Write(b)
	}
	if err != nil {
		c.t.Fatal(err)
	}
}

func (c *Client) read() (p PDU, err error) {
	if err = c.Socket.SetReadDeadline(time.Now().Add(patience)); err == nil {
		p.Header, p.Data, err = c.Framing.Read(c.in, c.segmentBytes)
	}
	return p, err
}

// Receive returns the next PDU, whose opcode must be one of those given.
func (c *Client) Receive(want ...iscsiwire.Opcode) PDU {
	c.t.Helper()
	p, err := c.read()
	if err != nil || !slices.Contains(want, p.Opcode()) {
		c.t.Fatalf("want one of the opcodes %#x, got %x with %x: %v", want, p.Header, p.Data[:min(len(p.Data), 64)], err)
	}
	if op := p.Opcode(); op != iscsiwire.DataIn || p.Has(iscsiwire.HasStatus) {
		if got := p.Get(iscsiwire.StatSN); got != c.statSN && op != iscsiwire.LoginResponse {
			c.t.Fatalf("StatSN is %d, want %d", got, c.statSN)
		}
		if op != iscsiwire.R2T && (op != iscsiwire.NOPIn || p.Get(iscsiwire.TaskTag) != iscsiwire.NoTag) {
			c.statSN = p.Get(iscsiwire.StatSN) + 1
		}
	}
	if p.Opcode() != iscsiwire.LoginResponse && iscsiwire.Before(p.Get(iscsiwire.MaxCmdSN), c.MaxCmdSN) {
		c.t.Fatalf("MaxCmdSN went back from %d to %d", c.MaxCmdSN, p.Get(iscsiwire.MaxCmdSN))
	}
	c.MaxCmdSN = p.Get(iscsiwire.MaxCmdSN)
	return p
}

// AwaitEnd fails unless the target ends the connection with nothing more to say.
func (c *Client) AwaitEnd() {
	c.t.Helper()
	if p, err := c.read(); !errors.Is(err, io.EOF) && !errors.Is(err, syscall.ECONNRESET) {
		c.t.Fatalf("want the end of the connection, got %x: %v", p.Header, err)
	}
}

// Ping fails unless the next PDU is the echo of a NOP-Out.
func (c *Client) Ping(data string) {
	c.t.Helper()
	c.Send(c.Request(iscsiwire.NOPOut|iscsiwire.Immediate, iscsiwire.Final), []byte(data))
	if p := c.Receive(iscsiwire.NOPIn); string(p.Data) != data || p.Get(iscsiwire.TaskTag) != c.tag {
		c.t.Fatalf("the echo of %q is %q", data, p.Data)
	}
}

// StartManaging sends a task management request, which may refer to a command.
func (c *Client) StartManaging(function iscsiwire.Function, command *Command) {
	c.t.Helper()
	h := c.Request(iscsiwire.TaskRequest|iscsiwire.Immediate, iscsiwire.Final|iscsiwire.Flags(function))
	if command != nil {
		h.SetLUN(command.LUN)
		h.Set(iscsiwire.ReferencedTag, command.Header.Get(iscsiwire.TaskTag))
		h.Set(iscsiwire.RefCmdSN, command.Header.Get(iscsiwire.CmdSN))
	}
	c.Send(h, nil)
}

// Manage is StartManaging, and then waits for the result.
func (c *Client) Manage(function iscsiwire.Function, command *Command) iscsiwire.Result {
	c.t.Helper()
	c.StartManaging(function, command)
	p := c.Receive(iscsiwire.TaskResponse)
	return p.Result()
}

// LogOut ends the session.
func (c *Client) LogOut() {
	c.t.Helper()
	c.Send(c.Request(iscsiwire.LogoutRequest, iscsiwire.Final), nil)
	if p := c.Receive(iscsiwire.LogoutResponse); p.Result() != iscsiwire.Complete {
		c.t.Fatalf("the logout got response %d", p.Result())
	}
	c.AwaitEnd()
	c.Drop()
}
