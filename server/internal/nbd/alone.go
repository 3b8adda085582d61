package nbd

import (
	"fmt"

	"github.com/slabd/slabd/internal/nbdwire"
)

// This file serves a request with the connection's own buffers and goroutine,
// for when other connections have left too little in the pool.

// runAlone does a worker's job, with the task's buffer inside the outbox.
func (c *conn) runAlone(r nbdwire.Request, bytes int) error {
	b, err := c.out.reserve(maxHeadBytes + bytes)
	if err != nil {
		return err
	}
	t := &c.own
	t.conn, t.request, t.buffer = c, r, b[maxHeadBytes:maxHeadBytes+bytes:maxHeadBytes+bytes]
	t.finish(t.run())
	c.out.commit(len(append(append(b, t.head...), t.body...)))
	return nil
}

// nextPiece returns how much of a span to move through a box. Pieces meet at
// block boundaries, so that a crash between two tears no sector.
func nextPiece(offset, end int64) int {
	const most = boxBytes - blockBytes
	if end-offset <= most {
		return int(end - offset)
	}
	return int(most - offset%blockBytes)
}

func (c *conn) writeInPieces(r nbdwire.Request) error {
	end := int64(r.Offset) + int64(r.Length)
	var failure error
	for offset := int64(r.Offset); offset < end; {
		piece, err := c.in.Peek(nextPiece(offset, end))
		if err != nil {
			return err
		}
		if failure == nil {
			_, failure = c.disk.WriteAt(piece, offset)
		}
		c.in.Consume(len(piece))
		offset += int64(len(piece))
	}
	if failure != nil {
		return c.answer(r, c.outcomeOf(r, failure))
	}
	return c.written(r)
}

func (c *conn) readInPieces(r nbdwire.Request) error {
	start, end := int64(r.Offset), int64(r.Offset)+int64(r.Length)
	if nextPiece(start, end) == int(r.Length) {
		return c.runAlone(r, int(r.Length))
	}
	if err := c.out.drain(); err != nil {
		return err
	}
	scratch := c.out.buffer[:boxBytes]
	if !c.structured {
		for offset := start; offset < end; offset += int64(nextPiece(offset, end)) {
			if _, err := c.disk.ReadAt(scratch[:nextPiece(offset, end)], offset); err != nil {
				return c.answer(r, c.outcomeOf(r, err))
			}
		}
	}

	// No other reply may come between the pieces.
	c.out.takeTurn()
	defer c.out.endTurn()
	var head []byte
	if c.structured {
		head = nbdwire.AppendDataHeader(scratch[:0], r, false)
	} else {
		head = c.appendReadHead(scratch[:0], r)
	}
	c.out.commit(len(head))
	var outcome refusal
	for offset := start; offset < end; {
		piece := scratch[len(c.out.buffer):][:nextPiece(offset, end)]
		if outcome.errno == 0 {
			_, err := c.disk.ReadAt(piece, offset)
			outcome = c.outcomeOf(r, err)
		}
		if outcome.errno != 0 {
			if !c.structured {
				hangUp(c.socket) // before the sender can add to the broken reply
				return fmt.Errorf("a read failed after its reply had begun: %w", outcome.errno)
			}
			clear(piece) // the chunk has to be completed; the error follows it
		}
		c.out.commit(len(piece))
		if err := c.out.writeBuffer(); err != nil {
			return err
		}
		offset += int64(len(piece))
	}
	if outcome.errno != 0 {
		c.out.commit(len(c.appendOutcome(scratch[:0], r, outcome)))
	} else if c.structured {
		c.out.commit(len(nbdwire.ChunkHeader{Done: true, Type: nbdwire.ChunkNone, Cookie: r.Cookie}.Append(scratch[:0])))
	}
	return nil
}
