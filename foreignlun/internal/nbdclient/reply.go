package nbdclient

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"syscall"

	"github.com/slabd/slabd/foreignlun/internal/pipeline"
	"github.com/slabd/slabd/foreignlun/internal/source"
	"github.com/slabd/slabd/internal/nbdwire"
)

const (
	// maxPieces bounds the chunks of one read that are out of order.
	maxPieces = 4096
	// maxChunkBytes is the protocol's bound on a chunk without data.
	maxChunkBytes = 32 << 20
	maxErrorBytes = 16 + nbdwire.MaxStringBytes
)

// exchange is a request, and as much of its reply as has come.
type exchange struct {
	nbdwire.Request
	into []byte
	// filled is the start of into that has come in order, and pieces is the rest.
	filled    uint32
	pieces    []piece
	stretches []source.Stretch
	failure   error
}

type piece struct{ start, end uint32 }

// failure is an error that the server gave in reply to a request.
type failure struct {
	errno   nbdwire.Errno
	message string
}

func (f failure) Error() string {
	return fmt.Sprintf("the server answers: %v%s", f.errno, quoted(f.message))
}

func (f failure) Is(kind error) bool {
	return f.errno == nbdwire.ENOSPC && kind == syscall.ENOSPC || f.errno == nbdwire.ENOTSUP && kind == errors.ErrUnsupported
}

// receive takes in one simple reply or one chunk.
func (c *conn) receive() error {
	b, err := c.In.Peek(nbdwire.SimpleReplyBytes)
	if err != nil {
		return err
	}
	if reply, err := nbdwire.ParseSimpleReply(b); err == nil {
		return c.receiveSimple(reply)
	}
	if b, err = c.next(nbdwire.ChunkHeaderBytes); err != nil {
		return err
	}
	chunk, err := nbdwire.ParseChunkHeader(b)
	if err != nil {
		return pipeline.Violation("something that is no reply")
	}
	call, err := c.Find(chunk.Cookie)
	if err != nil {
		return err
	}
	e := &call.State
	if err := c.receiveChunk(e, chunk); err != nil || !chunk.Done {
		return err
	}
	if e.failure == nil && !e.whole() {
		return pipeline.Violation("a read with parts missing or repeated")
	}
	c.Finish(call, e.failure)
	return nil
}

func (c *conn) receiveSimple(reply nbdwire.SimpleReply) error {
	call, err := c.Find(reply.Cookie)
	if err != nil {
		return err
	}
	if _, err := c.next(nbdwire.SimpleReplyBytes); err != nil {
		return err
	}
	e := &call.State
	if reply.Errno != 0 {
		err = e.fail(reply.Errno, "")
	} else {
		_, err = io.ReadFull(c.In, e.into)
	}
	if err == nil {
		c.Finish(call, e.failure)
	}
	return err
}

func (c *conn) receiveChunk(e *exchange, chunk nbdwire.ChunkHeader) error {
	const offsetBytes = nbdwire.DataHeaderBytes - nbdwire.ChunkHeaderBytes
	switch n := chunk.Length; {
	case chunk.Type == nbdwire.ChunkNone && n == 0 && chunk.Done:
		return nil
	case chunk.Type == nbdwire.ChunkData && n > offsetBytes:
		b, err := c.next(offsetBytes)
		if err == nil {
			b, err = e.claim(binary.BigEndian.Uint64(b), n-offsetBytes)
		}
		if err == nil {
			_, err = io.ReadFull(c.In, b)
		}
		return err
	case chunk.Type == nbdwire.ChunkHole && n == nbdwire.HoleBytes:
		b, err := c.next(nbdwire.HoleBytes)
		if err == nil {
			b, err = e.claim(nbdwire.ParseHole(b))
			clear(b)
		}
		return err
	case chunk.Type == nbdwire.ChunkBlockStatus && e.Command == nbdwire.CmdBlockStatus && e.stretches == nil && n <= maxChunkBytes:
		return c.receiveStatus(e, int(n))
	case chunk.Type.IsError() && n <= maxErrorBytes:
		b, err := c.next(int(n))
		if err != nil {
			return err
		}
		if errno, message, err := nbdwire.ParseAnyError(b); err == nil {
			return e.fail(errno, message)
		}
	}
	return pipeline.Violation(fmt.Sprintf("a wrong chunk of type %d and %d bytes in reply to a %v", chunk.Type, chunk.Length, e.Command))
}

func (c *conn) receiveStatus(e *exchange, length int) error {
	kept := min(length, 4+source.MaxStretches*nbdwire.DescriptorBytes)
	b, err := c.next(kept)
	if err != nil {
		return err
	}
	id, descriptors, err := nbdwire.ParseStatus(b)
	if err != nil || id != *c.allocation {
		return pipeline.Violation("a wrong block status")
	}
	for _, d := range descriptors {
		// StateHole alone says nothing of what a read gives.
		e.stretches = append(e.stretches, source.Stretch{Length: int64(d.Length), Hole: d.State&nbdwire.StateZero != 0})
	}
	_, err = c.In.Discard(length - kept)
	return err
}

// next consumes some bytes, which are good until more are read.
func (c *conn) next(n int) ([]byte, error) {
	b, err := c.In.Peek(n)
	if err == nil {
		_, err = c.In.Discard(n)
	}
	return b, err
}

// fail notes an error, and returns it if the connection cannot go on.
func (e *exchange) fail(errno nbdwire.Errno, message string) error {
	if errno == nbdwire.ESHUTDOWN {
		return errno
	}
	e.failure = cmp.Or[error](e.failure, failure{errno, message})
	return nil
}

// claim gives the part of a read's buffer that a chunk stands for.
func (e *exchange) claim(offset uint64, length uint32) ([]byte, error) {
	room, start := uint64(len(e.into)), offset-e.Offset
	if length == 0 || start > room || uint64(length) > room-start || len(e.pieces) == maxPieces {
		return nil, pipeline.Violation("data that was not asked for")
	}
	p := piece{uint32(start), uint32(start) + length}
	if p.start == e.filled {
		e.filled = p.end
	} else {
		e.pieces = append(e.pieces, p)
	}
	return e.into[p.start:p.end], nil
}

// whole reports whether every byte of a read has come exactly once.
func (e *exchange) whole() bool {
	slices.SortFunc(e.pieces, func(a, b piece) int { return cmp.Compare(a.start, b.start) })
	for _, p := range e.pieces {
		if p.start != e.filled {
			return false
		}
		e.filled = p.end
	}
	return int(e.filled) == len(e.into)
}
