package layout

import (
	"fmt"
	"sync"
	"syscall"

	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/throttle"
)

// Disk is one client's hold on a volume. Its methods may be called concurrently,
// with any byte offset and length. A span outside the volume gives an error that
// matches syscall.EINVAL, a lack of room syscall.ENOSPC, and a change to a
// snapshot syscall.EPERM.
type Disk struct {
	pool        *Pool
	volume      *volume
	sectorBytes int
	readOnly    bool
	detach      sync.Once
	interrupter throttle.Interrupter
}

// Attach opens a volume, or a snapshot named VOLUME@SNAPSHOT. Until the Disk is
// closed, that cannot be deleted, shrunk or rolled back.
func (p *Pool) Attach(name string) (*Disk, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	v, err := p.volumes.findAny(name)
	if err != nil {
		return nil, err
	}
	if v.busy {
		return nil, refuse(syscall.EBUSY, "%s is being shrunk, deleted or released", v.title())
	}
	v.attached++
	return &Disk{pool: p, volume: v, sectorBytes: v.record.SectorBytes, readOnly: v.parent != nil}, nil
}

// Close lets go of the volume. It does not flush.
func (d *Disk) Close() error {
	d.release()
	return nil
}

func (d *Disk) release() {
	d.detach.Do(func() {
		d.pool.mu.Lock()
		defer d.pool.mu.Unlock()
		d.volume.attached--
	})
}

// LiftLimits lets the requests go that wait for a volume's limits, and all later
// ones, so that a server can stop promptly.
func (p *Pool) LiftLimits() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, v := range p.volumes.byName {
		v.throttle.Lift()
	}
}

var errInterrupted = refuse(syscall.ECANCELED, "the change was interrupted as it waited for the limits")

// Interrupt has the changes through this Disk fail with syscall.ECANCELED instead of
// waiting for the volume's limits: those that wait now, and all until resume is called.
func (d *Disk) Interrupt() (resume func()) { return d.interrupter.Interrupt() }

// Size is the volume's size now. It may grow.
func (d *Disk) Size() int64 { return d.volume.sizeBytes.Load() }

// SectorBytes is the sector size to show to hosts.
func (d *Disk) SectorBytes() int { return d.sectorBytes }

// ReadOnly reports whether changes are refused.
func (d *Disk) ReadOnly() bool { return d.readOnly }

// ReadAt reads all of b, or fails.
func (d *Disk) ReadAt(b []byte, offset int64) (int, error) {
	return counted(b, d.within(offset, int64(len(b)), func() error {
		d.volume.throttle.Wait(int64(len(b)))
		return d.pool.read(d.volume, b, offset, true)
	}))
}

// WriteAt writes all of b, or fails and may have written some of its sectors.
func (d *Disk) WriteAt(b []byte, offset int64) (int, error) {
	return counted(b, d.change(offset, int64(len(b)), len(b), func() error { return d.pool.write(d.volume, b, offset, true) }))
}

// TryReadAt is ReadAt if that needs no waiting, and reports whether it was.
func (d *Disk) TryReadAt(b []byte, offset int64) bool {
	return !d.volume.throttle.On() && d.contains(offset, int64(len(b))) && d.pool.read(d.volume, b, offset, false) == nil
}

// TryWriteAt is WriteAt if that needs no waiting, and reports whether it was.
// After false, some sectors may have been written.
func (d *Disk) TryWriteAt(b []byte, offset int64) bool {
	return !d.readOnly && !d.volume.throttle.On() && len(b) <= d.pool.sizes().pieceBlocks*blockBytes &&
		d.contains(offset, int64(len(b))) && d.pool.write(d.volume, b, offset, false) == nil
}

// Sync makes durable every change to the pool that returned before it was called.
func (d *Disk) Sync() error { return d.named(d.pool.flush()) }

// Trim makes a span a hole, which reads as zeros and takes no space.
func (d *Disk) Trim(offset, length int64) error {
	return d.change(offset, length, 0, func() error { return d.pool.clear(d.volume, offset, length, pointer.Hole) })
}

// Zero is Trim, but BlockStatus does not call the span a hole.
func (d *Disk) Zero(offset, length int64) error {
	return d.change(offset, length, 0, func() error { return d.pool.clear(d.volume, offset, length, pointer.Zero) })
}

// BlockStatus describes a span from its start, in stretches, until yield returns false.
func (d *Disk) BlockStatus(offset, length int64, yield func(length int64, hole, zero bool) bool) error {
	return d.within(offset, length, func() error {
		return d.pool.eachStretch(d.volume, offset, length, func(_, length int64, kind pointer.Kind) bool {
			return yield(length, kind == pointer.Hole, kind != pointer.Block)
		})
	})
}

// Prefetch reads a span, so that its pages and blocks are in the caches.
func (d *Disk) Prefetch(offset, length int64) error {
	return d.within(offset, length, func() (readErr error) {
		buf := make([]byte, min(length, 128<<10))
		err := d.pool.eachStretch(d.volume, offset, length, func(at, length int64, kind pointer.Kind) bool {
			for end := at + length; kind == pointer.Block && at < end && readErr == nil; at += int64(len(buf)) {
				readErr = d.pool.read(d.volume, buf[:min(int64(len(buf)), end-at)], at, true)
			}
			return readErr == nil
		})
		if err != nil {
			return err
		}
		return readErr
	})
}

func (d *Disk) contains(offset, length int64) bool {
	return offset >= 0 && length >= 0 && length <= d.Size()-offset
}

func (d *Disk) within(offset, length int64, request func() error) error {
	if !d.contains(offset, length) {
		return d.named(refuse(syscall.EINVAL, "%d bytes at %d lie outside its %d bytes", length, offset, d.Size()))
	}
	return d.named(request())
}

// change is within for a request that changes the volume, and carries some bytes.
func (d *Disk) change(offset, length int64, carried int, request func() error) error {
	if d.readOnly {
		return d.named(refuse(syscall.EPERM, "snapshots are read-only: write to a clone of it"))
	}
	return d.within(offset, length, func() error {
		if !d.volume.throttle.Admit(int64(carried), &d.interrupter) {
			return errInterrupted
		}
		return request()
	})
}

func (d *Disk) named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", locked(d.pool, d.volume.title), err)
}

func counted(b []byte, err error) (int, error) {
	if err != nil {
		return 0, err
	}
	return len(b), nil
}
