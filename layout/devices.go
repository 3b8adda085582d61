package layout

import (
	"context"
	"errors"
	"syscall"

	"github.com/dustin/go-humanize"

	"github.com/slabd/slabd/raid"
)

const minRebuildRate = 1 << 20

// ChangeDevices adds, removes or replaces devices, or changes the pool's shape.
// It returns once the change is durable, or refuses it. The data follows in the
// background; Realign waits for that. Errors match raid.ErrRefused,
// raid.ErrStranger or syscall.ENOSPC.
func (p *Pool) ChangeDevices(c raid.Change) error {
	if c.Remove != "" || c.Shape != nil {
		if err := p.settleUsage(); err != nil && !errors.Is(err, syscall.ENOSPC) {
			return err
		}
	}
	err := p.raid.Apply(c, func(o raid.Outlook) error {
		p.mu.Lock()
		defer p.mu.Unlock()
		s := sizesFor(o, p.journal.mirror.Len(), p.cacheBytes)
		capacity, used := s.capacity(o.TotalBytes[raid.SSD]+o.TotalBytes[raid.HDD]), p.usedBytes()
		if used > capacity || capacity == 0 {
			return refuse(syscall.ENOSPC, "the pool would hold %s, and has %s in it: add a device, or delete something, first",
				humanize.IBytes(uint64(capacity)), humanize.IBytes(uint64(used)))
		}
		return nil
	})
	p.resize()
	p.background.realign.kick()
	return err
}

// FailDevice takes a device out of the pool until it is readmitted on request.
// Unless force is set, it refuses one that parity cannot do without.
func (p *Pool) FailDevice(path string, force bool) error { return p.raid.Fail(path, force) }

// AwaitsDevice reports whether a device is out that Readmit would take in unasked.
func (p *Pool) AwaitsDevice() bool { return p.raid.Awaits() }

// Readmit takes in a device of the pool that has come back, under any path. If
// it is not one, the error matches raid.ErrStranger. After any error, the
// device is still the caller's.
func (p *Pool) Readmit(m raid.Member, asked bool) error {
	defer p.background.realign.kick()
	return p.raid.Readmit(m, asked)
}

// SetRebuildRate sets the bytes a second that rebuilding, moving, reshaping and
// scrubbing get. With 0, they go as fast as they can but yield to hosts.
func (p *Pool) SetRebuildRate(bytesPerSecond int64) error {
	if bytesPerSecond != 0 && bytesPerSecond < minRebuildRate {
		return refuse(ErrInvalid, "the rate is 1M a second or more, or auto, not %d bytes", bytesPerSecond)
	}
	defer p.pacer.Restart()
	return p.raid.SetRebuildRate(bytesPerSecond)
}

// watchDevices notices devices that have vanished, and hands back those that the pool is done with.
func (p *Pool) watchDevices(context.Context) error {
	done, err := p.raid.Watch()
	for _, d := range done {
		if p.release != nil {
			p.release(d)
		}
	}
	return err
}

// resize scales the buffers and reserves to the pool as it is now.
func (p *Pool) resize() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.resizeLocked()
}

func (p *Pool) resizeLocked() {
	s := sizesFor(p.raid.Outlook(), p.journal.mirror.Len(), p.cacheBytes)
	if old := p.sizes(); old != nil {
		s.regionExtents = old.regionExtents
	}
	p.scale.Store(s)
}
