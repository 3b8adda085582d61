package iscsi

import (
	"cmp"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/slabd/slabd/internal/iscsiwire"
	"github.com/slabd/slabd/server/internal/link"
	"github.com/slabd/slabd/server/internal/pace"
	"github.com/slabd/slabd/server/internal/scsi"
)

// conn is a connection in its full feature phase.
type conn struct {
	*client
	terms
	out     outbox
	account account

	// The reader's own.
	in      *link.Inbox
	rhythm  pace.Rhythm
	head    iscsiwire.Header // of the PDU in hand
	command scsi.Command
	text    exchange
	// lostOne says that a command was rejected for its digest, and has not come again.
	lostOne bool

	// pdus counts what has come, and inflow the Data-Out among it, for the watchdog.
	pdus, inflow atomic.Uint32
	// busy counts the tasks, and ordered those that later commands must wait for.
	busy, ordered atomic.Int32

	mu    sync.Mutex
	tasks []*task // oldest first
	spare []byte  // nil while a task has it
	// changed is told when a task has ended or been aborted.
	changed      sync.Cond
	ending       bool
	lastTransfer uint32
}

// newConn divides memory between the inbox, the outbox and the spare buffer.
func newConn(client *client, t terms, memory []byte) *conn {
	c := &conn{client: client, terms: t, spare: memory[2*boxBytes:]}
	c.changed.L = &c.mu
	c.out.init(c.socket, t, memory[boxBytes:2*boxBytes:2*boxBytes])
	idle := func() bool { return c.busy.Load() == 0 }
	c.in = link.NewInbox(pace.Reader(c.socket, &c.rhythm, idle), memory[:boxBytes], c.out.flushIfOwed)
	return c
}

// serve is the reader. It returns why the connection ended, once no task is left.
func (c *conn) serve() error {
	defer c.server.pool.open(&c.account, c.id.target)()
	stop := c.watch()
	var err error
	for err == nil {
		err = c.serveNext()
	}
	c.finishTasks()
	flushErr := c.out.flush()
	return cmp.Or(stop(), flushErr, err)
}

func (c *conn) serveNext() error {
	if c.in.Buffered() < iscsiwire.HeaderBytes {
		c.rhythm.RanDry(time.Now())
	}
	b, err := c.in.Peek(iscsiwire.HeaderBytes)
	if err != nil {
		return err
	}
	h := &c.head
	*h = iscsiwire.Header(b)
	headBytes := c.framing.HeadBytes(h)
	if b, err = c.in.Peek(headBytes); err != nil {
		return err
	}
	// After either of these there is no telling where the next PDU begins.
	if !c.framing.HeadIntact(b) {
		return iscsiwire.ErrHeaderDigest
	}
	if h.DataBytes() > segmentBytes {
		c.reject(iscsiwire.ProtocolError)
		return iscsiwire.ErrTooLong
	}
	if b, err = c.in.Peek(headBytes + c.framing.BodyBytes(h)); err != nil {
		return err
	}
	c.in.Consume(len(b))
	c.rhythm.Arrived()
	c.pdus.Add(1)
	return c.dispatch(b[headBytes:][:h.DataBytes():h.DataBytes()], c.framing.BodyIntact(b[headBytes:]))
}

func (c *conn) dispatch(data []byte, intact bool) error {
	h, op := &c.head, c.head.Opcode()
	if !intact {
		c.reject(iscsiwire.DataDigestError)
	}
	switch {
	case op == iscsiwire.DataOut && c.nexus != nil:
		c.takeData(data, intact)
		return nil
	case !intact:
		c.lostOne = c.lostOne || !h.IsImmediate()
		return nil
	case op == iscsiwire.SNACK:
		c.reject(iscsiwire.SNACKRejected)
		return nil
	case op > iscsiwire.LogoutRequest:
		c.reject(iscsiwire.CommandUnsupported)
		return nil
	case op == iscsiwire.LoginRequest, c.nexus == nil && op != iscsiwire.TextRequest && op != iscsiwire.LogoutRequest:
		c.reject(iscsiwire.ProtocolError)
		return nil
	}
	if inOrder, err := c.sequence(); !inOrder {
		return err
	}
	switch op {
	case iscsiwire.Command:
		c.takeCommand(data)
	case iscsiwire.TaskRequest:
		c.manage()
	case iscsiwire.TextRequest:
		c.takeText(data)
	case iscsiwire.NOPOut:
		c.pong(data)
	case iscsiwire.LogoutRequest:
		return c.logOut()
	}
	return nil
}

// sequence takes a request's number. One outside the window is ignored. Any
// other keeps a place in the window until it is answered or forgone.
func (c *conn) sequence() (bool, error) {
	if c.head.IsImmediate() {
		return true, nil
	}
	number := c.head.Get(iscsiwire.CmdSN)
	if !c.out.inWindow(number) {
		return false, nil
	}
	if c.lostOne && number != c.out.expCmdSN.Load() {
		return false, errors.New("it went on past a command that had a wrong digest")
	}
	c.lostOne = false
	c.out.received(number)
	return true, nil
}

// reject refuses the PDU in hand.
func (c *conn) reject(reason iscsiwire.Result) {
	h := iscsiwire.NewHeader(iscsiwire.Reject, iscsiwire.Final, iscsiwire.NoTag)
	h.SetResult(reason)
	c.out.post(&h, c.head[:])
}

// refuse rejects a request that has a place in the window.
func (c *conn) refuse(reason iscsiwire.Result) {
	c.out.vacate(&c.head)
	c.reject(reason)
}

// answer is the reader's reply to the request in hand.
func (c *conn) answer(h *iscsiwire.Header, data []byte) {
	c.out.vacate(&c.head)
	c.out.post(h, data)
}

func (c *conn) pong(data []byte) {
	tag := c.head.Get(iscsiwire.TaskTag)
	if tag == iscsiwire.NoTag { // it answers our ping, or wants no answer
		c.out.vacate(&c.head)
		return
	}
	h := iscsiwire.NewHeader(iscsiwire.NOPIn, iscsiwire.Final, tag)
	h.SetLUN(c.head.LUN())
	h.Set(iscsiwire.TransferTag, iscsiwire.NoTag)
	c.answer(&h, data[:min(len(data), c.out.sendBytes)])
}
