package main

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/slabd/slabd/raid"
)

const pieceBytes = 64 << 10

// timing is how long a device takes. It serves one request at a time.
type timing struct {
	// seek is added to a request that does not begin where the last ended.
	seek, sync     time.Duration
	bytesPerSecond float64
}

// device is sparse memory that takes time, with no cache before it.
type device struct {
	timing
	tier  raid.Tier
	timed atomic.Bool
	// discards has it keep nothing of a long write.
	discards bool

	mu        sync.Mutex
	pieces    []*[pieceBytes]byte
	head      int64
	busyUntil time.Time
	// readBytes and writtenBytes count while it is timed.
	readBytes, writtenBytes atomic.Int64
}

func newDevices(n int, sizeBytes int64, tier raid.Tier, t timing) (list []*device) {
	for range n {
		list = append(list, &device{timing: t, tier: tier, pieces: make([]*[pieceBytes]byte, sizeBytes/pieceBytes)})
	}
	return list
}

func (d *device) transfer(p []byte, offset int64, count *atomic.Int64, move func(piece **[pieceBytes]byte, skip int64, part []byte)) error {
	d.mu.Lock()
	var wait time.Duration
	if now := time.Now(); d.timed.Load() {
		count.Add(int64(len(p)))
		wait = max(d.busyUntil.Sub(now), 0) + time.Duration(float64(len(p))/d.bytesPerSecond*float64(time.Second))
		if offset != d.head {
			wait += d.seek
		}
		d.busyUntil, d.head = now.Add(wait), offset+int64(len(p))
	}
	for len(p) > 0 {
		n := min(int64(len(p)), pieceBytes-offset%pieceBytes)
		move(&d.pieces[offset/pieceBytes], offset%pieceBytes, p[:n])
		p, offset = p[n:], offset+n
	}
	d.mu.Unlock()
	time.Sleep(wait)
	return nil
}

func (d *device) Read(p []byte, offset int64) error {
	return d.transfer(p, offset, &d.readBytes, func(piece **[pieceBytes]byte, skip int64, part []byte) {
		if *piece == nil {
			clear(part)
		} else {
			copy(part, (*piece)[skip:])
		}
	})
}

func (d *device) Write(p []byte, offset int64) error {
	return d.transfer(p, offset, &d.writtenBytes, func(piece **[pieceBytes]byte, skip int64, part []byte) {
		if d.discards && len(p) >= 512<<10 {
			return
		}
		if *piece == nil {
			*piece = new([pieceBytes]byte)
		}
		copy((*piece)[skip:], part)
	})
}

func (d *device) TryRead(p []byte, offset int64) bool {
	return !d.timed.Load() && d.Read(p, offset) == nil
}

func (d *device) Sync() error {
	if d.timed.Load() {
		time.Sleep(d.sync)
	}
	return nil
}

func (d *device) Discard(offset, length int64) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	for i := (offset + pieceBytes - 1) / pieceBytes; i < (offset+length)/pieceBytes; i++ {
		d.pieces[i] = nil
	}
	return nil
}

func (d *device) Size() int64                            { return int64(len(d.pieces)) * pieceBytes }
func (d *device) ReadMedia(p []byte, offset int64) error { return d.Read(p, offset) }
func (d *device) Allocate(_, _ int64) error              { return nil }
func (d *device) Present() error                         { return nil }
func (d *device) Close() error                           { return nil }

// heldBytes is the memory that its contents take.
func (d *device) heldBytes() (n int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, piece := range d.pieces {
		if piece != nil {
			n += pieceBytes
		}
	}
	return n
}
