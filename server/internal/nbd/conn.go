package nbd

import (
	"errors"
	"fmt"
	"time"

	"github.com/slabd/slabd/internal/nbdwire"
	"github.com/slabd/slabd/server/internal/link"
	"github.com/slabd/slabd/server/internal/pace"
	"github.com/slabd/slabd/server/internal/ratelog"
)

// conn is a connection after its handshake.
type conn struct {
	terms
	in       *link.Inbox
	rhythm   pace.Rhythm
	out      outbox
	pool     *pool
	account  account
	failures *ratelog.Log
	// own is the task that the reader runs itself when the pool has none for it.
	own task
}

// newConn divides memory between the inbox and the outbox.
func newConn(t terms, memory []byte, p *pool, failures *ratelog.Log) *conn {
	c := &conn{terms: t, pool: p, failures: failures}
	p.open(&c.account, t.disk.UUID())
	c.out.init(t.socket, memory[boxBytes:])
	idle := func() bool { return p.owed(&c.account).tasks == 0 }
	c.in = link.NewInbox(pace.Reader(t.socket, &c.rhythm, idle), memory[:boxBytes], c.out.flush)
	return c
}

// serve is the reader. It returns why the connection ended, once every request
// that it took is finished.
func (c *conn) serve() error {
	go c.out.send(func(first *task) { c.pool.repay(&c.account, first) })
	var err error
	for err == nil {
		err = c.serveNext()
	}
	flushErr := c.out.flush()
	c.pool.settle(&c.account)
	if sendErr := errors.Join(flushErr, c.out.close()); sendErr != nil {
		return sendErr
	}
	return err
}

func (c *conn) serveNext() error {
	if c.in.Buffered() < nbdwire.RequestBytes {
		c.rhythm.RanDry(time.Now())
	}
	b, err := c.in.Peek(nbdwire.RequestBytes)
	if err != nil {
		return err
	}
	r, err := nbdwire.ParseRequest(b)
	if err != nil {
		return fmt.Errorf("request: %w", err)
	}
	c.in.Consume(len(b))
	c.rhythm.Arrived()
	if r.Command == nbdwire.CmdDisconnect {
		return errGoodbye
	}
	if refused := c.validate(r); refused.errno != 0 {
		if r.Command == nbdwire.CmdWrite {
			// Clients expect no reply to a request that they are still sending.
			if err := c.in.Skip(int64(r.Length)); err != nil {
				return err
			}
		}
		return c.answer(r, refused)
	}
	switch r.Command {
	case nbdwire.CmdRead:
		return c.read(r)
	case nbdwire.CmdWrite:
		return c.write(r)
	case nbdwire.CmdBlockStatus:
		return c.delegate(r, statusBytes)
	default:
		return c.delegate(r, 0)
	}
}

func (c *conn) read(r nbdwire.Request) error {
	length, offset := int(r.Length), int64(r.Offset)
	fits := nbdwire.DataHeaderBytes+length <= boxBytes
	if fits {
		b, err := c.out.reserve(nbdwire.DataHeaderBytes + length)
		if err != nil {
			return err
		}
		head := len(c.appendReadHead(b, r))
		if c.disk.TryReadAt(b[head:head+length:head+length], offset) {
			c.out.commit(head + length)
			return nil
		}
	}
	t, err := c.borrow(r, length)
	switch {
	case err != nil:
		return err
	case t == nil:
		return c.readInPieces(r)
	case !fits && c.disk.TryReadAt(t.buffer, offset):
		t.finish(nil)
		c.out.enqueue(t)
	default:
		t.start <- struct{}{}
	}
	return nil
}

func (c *conn) write(r nbdwire.Request) error {
	length, offset := int(r.Length), int64(r.Offset)
	fits := length <= boxBytes
	if fits {
		payload, err := c.in.Peek(length)
		if err != nil {
			return err
		}
		if c.disk.TryWriteAt(payload, offset) {
			c.in.Consume(length)
			return c.written(r)
		}
	}
	t, err := c.borrow(r, length)
	if err != nil {
		return err
	} else if t == nil {
		return c.writeInPieces(r)
	}
	if err := c.in.ReadFull(t.buffer); err != nil {
		c.pool.repay(&c.account, t)
		return err
	}
	if !fits && c.disk.TryWriteAt(t.buffer, offset) {
		c.pool.repay(&c.account, t)
		return c.written(r)
	}
	t.start <- struct{}{}
	return nil
}

// written answers a write whose data the disk has taken.
func (c *conn) written(r nbdwire.Request) error {
	if r.Has(nbdwire.FlagFUA) {
		r.Command = nbdwire.CmdFlush // all that is left of it
		return c.delegate(r, 0)
	}
	return c.answer(r, refusal{})
}

// delegate has a worker run a request that needs at most a small buffer.
func (c *conn) delegate(r nbdwire.Request, bytes int) error {
	t, err := c.borrow(r, bytes)
	if err != nil {
		return err
	} else if t == nil {
		return c.runAlone(r, bytes)
	}
	t.start <- struct{}{}
	return nil
}

// borrow returns a task for r, or nil if the reader has to manage without.
func (c *conn) borrow(r nbdwire.Request, bytes int) (*task, error) {
	t := c.pool.tryBorrow(&c.account, bytes)
	if t == nil {
		if err := c.out.flush(); err != nil {
			return nil, err
		}
		t = c.pool.borrow(&c.account, bytes)
	}
	if t != nil {
		t.conn, t.request = c, r
	}
	return t, nil
}
