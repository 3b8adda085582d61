// Package nbdclient is a connection to an NBD export.
package nbdclient

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/bits"

	"github.com/slabd/slabd/foreignlun/internal/address"
	"github.com/slabd/slabd/foreignlun/internal/pipeline"
	"github.com/slabd/slabd/foreignlun/internal/source"
	"github.com/slabd/slabd/internal/nbdwire"
)

const (
	maxBlockBytes  = 64 << 10
	maxStatusBytes = 1 << 30
)

type conn struct {
	*pipeline.Pipe[exchange]
	description source.Description
	flags       nbdwire.ExportFlags
	allocation  *uint32
	// changeFlags is FUA on a server that has that and no flush.
	changeFlags nbdwire.CommandFlags
}

// Dialer connects to the export at an address. It reads the files of TLS anew each time.
func Dialer(a address.Address, writable bool, network pipeline.Network) source.Dialer {
	return func(ctx context.Context) (source.Conn, error) {
		config, err := a.TLSConfig()
		if err != nil {
			return nil, err
		}
		socket, err := network(ctx, a.Network, a.Endpoint)
		if err != nil {
			return nil, err
		}
		h := &handshake{stream: socket}
		if err := pipeline.Greet(ctx, socket, func() error { return h.run(a.Name, config) }); err != nil {
			return nil, err
		}
		c := &conn{Pipe: pipeline.New[exchange](socket, h.stream), flags: h.export.Flags, allocation: h.allocation}
		c.Start(c.receive)
		if err := c.adopt(h.export, writable); err != nil {
			return nil, errors.Join(err, c.Close())
		}
		d, found := &c.description, a
		found.Name, d.Local, d.Peer = h.export.Name, socket.LocalAddr(), socket.RemoteAddr()
		if d.Place = found.Place(); a.Network == "tcp" {
			d.Place = found.PlaceAt(d.Peer.String())
		}
		return c, nil
	}
}

func (c *conn) adopt(e nbdwire.Export, writable bool) error {
	// A server that names no limits may still need whole sectors.
	block, most := int64(cmp.Or(e.MinBlockBytes, 512)), int64(cmp.Or(e.MaxBlockBytes, math.MaxUint32))
	switch {
	case !c.can(nbdwire.HasFlags) || e.SizeBytes > math.MaxInt64/2:
		return pipeline.Violation("no valid size and flags")
	case bits.OnesCount64(uint64(block)) != 1 || block > maxBlockBytes || most < block:
		return pipeline.Violation(fmt.Sprintf("block sizes from %d to %d bytes", block, most))
	case writable && c.can(nbdwire.ReadOnly):
		return source.ErrReadOnly
	case writable && !c.can(nbdwire.CanFlush|nbdwire.CanFUA):
		return source.ErrNoFlush
	case !c.can(nbdwire.CanFlush):
		c.changeFlags = nbdwire.FlagFUA
	}
	c.description = source.Description{
		SizeBytes: int64(e.SizeBytes), BlockBytes: block, Rotational: c.can(nbdwire.Rotational),
		TransferBytes: min(most, source.MaxTransferBytes) &^ (block - 1),
		// Some servers hold requests without data to the same limit.
		ClearBytes: min(most, source.MaxClearBytes) &^ (block - 1),
	}
	return nil
}

func (c *conn) can(oneOf nbdwire.ExportFlags) bool { return c.flags&oneOf != 0 }

func (c *conn) Describe() *source.Description { return &c.description }

func (c *conn) Read(p []byte, offset int64) error {
	_, err := c.do(exchange{Request: request(nbdwire.CmdRead, offset, int64(len(p))), into: p}, nil, 0)
	return err
}

func (c *conn) Write(p []byte, offset int64) error {
	return c.change(request(nbdwire.CmdWrite, offset, int64(len(p))), p, 0)
}

func (c *conn) Zero(offset, length int64) error {
	if !c.can(nbdwire.CanWriteZeroes) {
		return errors.ErrUnsupported
	}
	return c.change(request(nbdwire.CmdWriteZeroes, offset, length), nil, pipeline.Slow)
}

func (c *conn) Discard(offset, length int64) error {
	if !c.can(nbdwire.CanTrim) {
		return nil
	}
	return c.change(request(nbdwire.CmdTrim, offset, length), nil, pipeline.Slow)
}

func (c *conn) Sync() error {
	if !c.can(nbdwire.CanFlush) {
		return nil // Every change had FUA.
	}
	_, err := c.do(exchange{Request: request(nbdwire.CmdFlush, 0, 0)}, nil, pipeline.Slow)
	return err
}

func (c *conn) Holes(offset, length int64) ([]source.Stretch, error) {
	if c.allocation == nil {
		return nil, nil
	}
	return c.do(exchange{Request: request(nbdwire.CmdBlockStatus, offset, min(length, maxStatusBytes))}, nil, pipeline.Slow)
}

// Check has nothing to ask: an export cannot change under a connection, and no request is free of work.
func (c *conn) Check() {}

func (c *conn) Close() error {
	c.Hangup(request(nbdwire.CmdDisconnect, 0, 0).Append(nil))
	return nil
}

func request(command nbdwire.Command, offset, length int64) nbdwire.Request {
	return nbdwire.Request{Command: command, Offset: uint64(offset), Length: uint32(length)}
}

func (c *conn) change(r nbdwire.Request, payload []byte, traits pipeline.Traits) error {
	r.Flags = c.changeFlags
	_, err := c.do(exchange{Request: r}, payload, traits|pipeline.Changes)
	return err
}

func (c *conn) do(e exchange, payload []byte, traits pipeline.Traits) ([]source.Stretch, error) {
	call, err := c.Begin(e, traits)
	if err != nil {
		return nil, err
	}
	defer c.Release(call)
	e.Cookie = uint64(call.Tag)
	sendErr := c.Send(func(w *bufio.Writer) error {
		_, err := w.Write(e.Append(w.AvailableBuffer()))
		if err == nil {
			_, err = w.Write(payload)
		}
		return err
	})
	err = cmp.Or(<-call.Done, sendErr)
	return call.State.stretches, err
}
