package steady

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/slabd/slabd/foreignlun/internal/source"
)

const (
	pageBytes = 4096
	// parallelPieces is how many parts of one request are under way at once.
	parallelPieces = 8
)

var zeros [source.MaxTransferBytes]byte

// Read fills p or fails.
func (d *Disk) Read(p []byte, offset int64) error {
	return d.do(offset, int64(len(p)), func(l *link) error { return l.read(p, offset) })
}

// Write writes all of p or fails.
func (d *Disk) Write(p []byte, offset int64) error {
	return d.change(offset, int64(len(p)), func(l *link) error { return l.write(p, offset) })
}

// Zero makes a span read as zeros, as a hole if the source can.
func (d *Disk) Zero(offset, length int64) error {
	return d.change(offset, length, func(l *link) error {
		start, end := l.inner(offset, length)
		if start >= end {
			return l.writeZeros(offset, length)
		}
		err := inPieces(start, end-start, l.ClearBytes, l.Zero)
		if errors.Is(err, errors.ErrUnsupported) {
			err = l.writeZeros(start, end-start)
		}
		if err != nil {
			return err
		}
		return cmp.Or(l.writeZeros(offset, start-offset), l.writeZeros(end, offset+length-end))
	})
}

// Discard gives a span's room back if the source can take it, and leaves its contents undefined.
func (d *Disk) Discard(offset, length int64) error {
	return d.change(offset, length, func(l *link) error {
		start, end := l.inner(offset, length)
		if err := inPieces(start, end-start, l.ClearBytes, l.Discard); !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
		return nil
	})
}

// Holes describes a span from its start, until yield returns false. It may stop
// early, after one stretch or more. A hole is whole pages, but at the ends of the span.
func (d *Disk) Holes(offset, length int64, yield func(length int64, hole bool) bool) error {
	var found []source.Stretch
	var at int64
	err := d.do(offset, length, func(l *link) (err error) {
		var end int64
		at, end = l.outer(offset, length)
		if found, err = l.Holes(at, end-at); errors.Is(err, errors.ErrUnsupported) {
			return nil
		}
		return err
	})
	if err != nil || length == 0 {
		return err
	}
	told, end := offset, offset+length
	tell := func(until int64, hole bool) bool {
		n := until - told
		told = max(told, until)
		return n <= 0 || yield(n, hole)
	}
	for i := 0; i < len(found) && at < end; {
		start, hole := at, found[i].Hole
		for ; i < len(found) && found[i].Hole == hole; i++ {
			at += found[i].Length
		}
		if start > offset {
			start = roundUp(start, pageBytes)
		}
		stop := end
		if at < end {
			stop = at &^ (pageBytes - 1)
		}
		if hole && max(start, told) < stop && (!tell(start, false) || !tell(stop, true)) {
			return nil
		}
	}
	if len(found) == 0 || at <= offset {
		at = end
	}
	if told == offset {
		at = roundUp(at, pageBytes)
	} else if at < end {
		at &^= pageBytes - 1
	}
	tell(min(at, end), false)
	return nil
}

// do runs the whole of a request on one connection, and once more on the next if that one ends.
func (d *Disk) do(offset, length int64, request func(*link) error) error {
	if offset < 0 || length < 0 || length > d.witness.known.SizeBytes-offset {
		return d.named(fmt.Errorf("%d bytes at %d are not within it", length, offset))
	}
	for again := false; length > 0; again = true {
		l, err := d.connection()
		if err != nil {
			return d.named(err)
		}
		if err := request(l); err == nil || l.Err() == nil || again {
			return d.named(err)
		}
	}
	return nil
}

func (d *Disk) change(offset, length int64, request func(*link) error) error {
	if !d.target.Writable {
		return d.named(errors.New("it is open for reading only"))
	}
	return d.do(offset, length, func(l *link) error {
		start, end := l.outer(offset, length)
		if end-start == length {
			d.partialMu.RLock()
			defer d.partialMu.RUnlock()
		} else {
			d.partialMu.Lock()
			defer d.partialMu.Unlock()
		}
		d.witness.noteWriters(start, end, 1)
		defer d.witness.noteWriters(start, end, -1)
		err := request(l)
		if err == nil {
			d.ledger.enter(l)
		}
		return err
	})
}

func roundUp(n, unit int64) int64 { return (n + unit - 1) &^ (unit - 1) }

// outer is the blocks that a span touches.
func (l *link) outer(offset, length int64) (start, end int64) {
	return offset &^ (l.BlockBytes - 1), roundUp(offset+length, l.BlockBytes)
}

// inner is the blocks that a span covers.
func (l *link) inner(offset, length int64) (start, end int64) {
	return roundUp(offset, l.BlockBytes), (offset + length) &^ (l.BlockBytes - 1)
}

func (l *link) read(p []byte, offset int64) error {
	start, end := l.outer(offset, int64(len(p)))
	if end-start == int64(len(p)) {
		return l.transfer(p, offset, source.Conn.Read)
	}
	blocks := make([]byte, end-start)
	err := l.transfer(blocks, start, source.Conn.Read)
	copy(p, blocks[offset-start:])
	return err
}

func (l *link) write(p []byte, offset int64) error {
	start, end := l.outer(offset, int64(len(p)))
	if end-start > int64(len(p)) {
		blocks, last := make([]byte, end-start), end-start-l.BlockBytes
		err := l.Read(blocks[:l.BlockBytes], start)
		if err == nil && last > 0 {
			err = l.Read(blocks[last:], start+last)
		}
		if err != nil {
			return err
		}
		copy(blocks[offset-start:], p)
		p = blocks
	}
	return l.transfer(p, start, source.Conn.Write)
}

// writeZeros goes in order, as pieces that are not whole blocks share some.
func (l *link) writeZeros(offset, length int64) error {
	for length > 0 {
		n := min(length, int64(len(zeros)))
		if err := l.write(zeros[:n], offset); err != nil {
			return err
		}
		offset, length = offset+n, length-n
	}
	return nil
}

func (l *link) transfer(p []byte, offset int64, move func(source.Conn, []byte, int64) error) error {
	if int64(len(p)) <= l.TransferBytes {
		return move(l.Conn, p, offset)
	}
	return inPieces(offset, int64(len(p)), l.TransferBytes, func(at, n int64) error { return move(l.Conn, p[at-offset:][:n], at) })
}

// inPieces returns when no piece is under way any more.
func inPieces(offset, length, most int64, do func(offset, length int64) error) error {
	group, failed := errgroup.WithContext(context.Background())
	group.SetLimit(parallelPieces)
	for at, end := offset, offset+length; at < end && failed.Err() == nil; at += most {
		group.Go(func() error { return do(at, min(most, end-at)) })
	}
	return group.Wait()
}
