package nbd

import (
	"bytes"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/slabd/slabd/server/internal/disk"
)

// memDisk is a volume in memory. Any number of clients share it.
type memDisk struct {
	t        testing.TB
	readOnly bool
	// manyVolumes makes each attachment count as a volume of its own.
	manyVolumes bool
	// owner, if set, is the name in the only certificate that may attach it.
	owner string
	// notify is that of the latest attachment.
	notify  atomic.Pointer[func(disk.Event)]
	size    atomic.Int64
	holders atomic.Int64
	// slow says which calls of TryReadAt and TryWriteAt decline.
	slow func(offset int64) bool
	// hook runs before each call that may wait, and can block or fail it.
	hook atomic.Pointer[hook]

	mu    sync.Mutex
	data  []byte
	kinds []kind // of each sector
	dirty bool   // changed since the last Sync
}

type hook func(call string, offset, length int64) error

type kind uint8

const (
	kindHole kind = iota
	kindZero
	kindData
)

const sectorBytes = 512

func never(int64) bool  { return false }
func always(int64) bool { return true }

func newDisk(t testing.TB, size int, slow func(int64) bool) *memDisk {
	d := &memDisk{t: t, slow: slow, data: make([]byte, size), kinds: make([]kind, size/sectorBytes+1)}
	d.size.Store(int64(size))
	return d
}

func (d *memDisk) onCall(h hook) { d.hook.Store(&h) }

// failing makes one kind of call fail.
func (d *memDisk) failing(name string, err error) {
	d.onCall(func(call string, _, _ int64) error {
		if call == name {
			return err
		}
		return nil
	})
}

// blocking holds up the calls at one offset until release is called.
func (d *memDisk) blocking(at int64) (entered <-chan struct{}, release func()) {
	arrivals, gate := make(chan struct{}, 1024), make(chan struct{})
	d.onCall(func(call string, offset, _ int64) error {
		if offset == at && call != "close" {
			arrivals <- struct{}{}
			<-gate
		}
		return nil
	})
	release = sync.OnceFunc(func() { close(gate) })
	d.t.Cleanup(release)
	return arrivals, release
}

// enter checks what the server promises of every call.
func (d *memDisk) enter(call string, offset, length int64) error {
	if offset < 0 || length < 0 || offset+length > d.Size() || d.holders.Load() <= 0 {
		d.t.Errorf("%s of %d bytes at %d, with %d holders", call, length, offset, d.holders.Load())
	}
	if h := d.hook.Load(); h != nil {
		return (*h)(call, offset, length)
	}
	return nil
}

func (d *memDisk) Size() int64      { return d.size.Load() }
func (d *memDisk) SectorBytes() int { return sectorBytes }
func (d *memDisk) ReadOnly() bool   { return d.readOnly }

func (d *memDisk) TryReadAt(p []byte, offset int64) bool {
	if d.slow(offset) {
		return false
	}
	d.load(p, offset)
	return true
}

func (d *memDisk) TryWriteAt(p []byte, offset int64) bool {
	if d.slow(offset) {
		return false
	}
	d.store(p, offset, int64(len(p)), kindData)
	return true
}

func (d *memDisk) ReadAt(p []byte, offset int64) (int, error) {
	if err := d.enter("read", offset, int64(len(p))); err != nil {
		return 0, err
	}
	d.load(p, offset)
	return len(p), nil
}

func (d *memDisk) WriteAt(p []byte, offset int64) (int, error) {
	return len(p), d.change("write", p, offset, int64(len(p)), kindData)
}

func (d *memDisk) Trim(offset, length int64) error {
	return d.change("trim", nil, offset, length, kindHole)
}

func (d *memDisk) Zero(offset, length int64) error {
	return d.change("zero", nil, offset, length, kindZero)
}

func (d *memDisk) Prefetch(offset, length int64) error { return d.enter("prefetch", offset, length) }

func (d *memDisk) change(call string, p []byte, offset, length int64, k kind) error {
	err := d.enter(call, offset, length)
	if err == nil {
		d.store(p, offset, length, k)
	}
	return err
}

func (d *memDisk) load(p []byte, offset int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	copy(p, d.data[offset:offset+int64(len(p))])
}

func (d *memDisk) store(p []byte, offset, length int64, k kind) {
	d.mu.Lock()
	defer d.mu.Unlock()
	span := d.data[offset : offset+length]
	clear(span[copy(span, p):])
	for sector := offset / sectorBytes; sector*sectorBytes < offset+length; sector++ {
		if whole := sector*sectorBytes >= offset && (sector+1)*sectorBytes <= offset+length; whole || k == kindData {
			d.kinds[sector] = k
		}
	}
	d.dirty = true
}

func (d *memDisk) Sync() error {
	if err := d.enter("sync", 0, 0); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.dirty = false
	return nil
}

func (d *memDisk) isDirty() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.dirty
}

func (d *memDisk) holds(offset int, want []byte) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return bytes.Equal(d.data[offset:offset+len(want)], want)
}

// BlockStatus yields sector by sector, and past the end of the span.
func (d *memDisk) BlockStatus(offset, length int64, yield func(int64, bool, bool) bool) error {
	if err := d.enter("status", offset, length); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for end := offset + length; offset < end; offset += sectorBytes - offset%sectorBytes {
		if k := d.kinds[offset/sectorBytes]; !yield(sectorBytes-offset%sectorBytes, k == kindHole, k != kindData) {
			break
		}
	}
	return nil
}

func (d *memDisk) Close() error {
	defer d.holders.Add(-1)
	return d.enter("close", 0, 0)
}
