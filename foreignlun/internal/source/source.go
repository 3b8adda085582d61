// Package source is what the three kinds of source have in common: a file or
// block device, an NBD export and an iSCSI LUN.
package source

import (
	"context"
	"errors"
	"net"
)

// Conn is one connection to a source, or one opening of it. It never connects
// again: whatever the source had not flushed may go with it.
//
// Its methods may be called concurrently, for spans that are not empty, lie
// within the size, are whole blocks and keep to the limits of its Description.
type Conn interface {
	Describe() *Description
	Read(p []byte, offset int64) error
	Write(p []byte, offset int64) error
	// Zero fails with errors.ErrUnsupported if zeros have to be written.
	Zero(offset, length int64) error
	// Discard leaves the contents of a span undefined. It may do nothing.
	Discard(offset, length int64) error
	Sync() error
	// Holes describes a span from its start. The answer may be empty, or end before or after the span.
	Holes(offset, length int64) ([]Stretch, error)
	// Check ends the connection if the source is no longer as described.
	Check()
	// Err is why the connection has ended, or nil. It is set before a call fails for that reason.
	Err() error
	// Settled is closed when it has ended, and no write sent on it can still land.
	Settled() <-chan struct{}
	Close() error
}

// Dialer makes a connection. Once it has returned, ctx no longer matters.
type Dialer func(ctx context.Context) (Conn, error)

// Description is what a source says of itself.
type Description struct {
	SizeBytes int64
	// BlockBytes is the unit of every request, and a power of two.
	BlockBytes int64
	// TransferBytes bounds a read or write, and ClearBytes a Zero or Discard. Both are whole blocks.
	TransferBytes, ClearBytes int64
	Rotational                bool

	// Identity tells this disk from others, in words, and survives a reboot. It may be empty.
	Identity string
	// Unique says that no other disk anywhere has the Identity.
	Unique bool
	// Place is where the source was found. For a remote one, the spelling of its address does not matter.
	Place string
	// Local and Peer are the ends of the connection to a remote source.
	Local, Peer net.Addr
	// Modified is when a file was last written, in nanoseconds since 1970.
	Modified int64
}

// SectorBytes is the sector size that hosts are to see.
func (d *Description) SectorBytes() int {
	if d.BlockBytes >= 4096 {
		return 4096
	}
	return 512
}

// Stretch is a length of data, or of a hole that reads as zeros.
type Stretch struct {
	Length int64
	Hole   bool
}

const (
	// MaxTransferBytes bounds a request, so that a long one does not hold up the others on its connection.
	MaxTransferBytes = 1 << 20
	// MaxClearBytes bounds a Zero or Discard, which a source may carry out by writing.
	MaxClearBytes = 64 << 20
	// MaxStretches bounds the answer of Holes.
	MaxStretches = 1024
)

var (
	// ErrReadOnly refuses to open for writing what cannot be written.
	ErrReadOnly = errors.New("it is read-only")
	// ErrNoFlush refuses to open for writing what cannot make a write durable.
	ErrNoFlush = errors.New("it cannot flush, and does not say that it has no volatile cache, so no write to it is safe")
	// ErrClosed is the Err of a connection after Close.
	ErrClosed = errors.New("it has been closed")
)
