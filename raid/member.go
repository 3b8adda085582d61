package raid

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/slabd/slabd/raid/internal/label"
	"github.com/slabd/slabd/raid/internal/spans"
)

// DeviceState says whether a device takes part in its pool.
type DeviceState uint32

// A failed device was there, and has missed writes since. A missing one was not
// found. One that is removing works, and is being emptied.
const (
	Online DeviceState = iota
	Failed
	Missing
	Removing
)

func (s DeviceState) String() string {
	return [...]string{"online", "failed", "missing", "removing"}[s]
}

var errHostFull = fmt.Errorf("the file system under it is full: %w", syscall.ENOSPC)

// device is a member of an open pool. It keeps its number for ever.
type device struct {
	link     atomic.Pointer[link]
	number   int
	tier     Tier
	geometry label.Geometry

	state atomic.Uint32 // Online, Failed or Missing
	// lastResort lets a failed device be read, in a pool that has halted.
	lastResort                          atomic.Bool
	readErrors, checksumErrors, repairs atomic.Int64

	// Guarded by Pool.mu.
	standing label.Standing
	joined   uint64
	reason   string
	// retryAt is when a device that has failed so many times may come back.
	retryAt  time.Time
	failures int
	free     spans.Set // bytes in no slice
	// load is the bytes that the rebuild under way has asked of the device, or will.
	load int64

	// nextSlot is, for each end, the slot that does not hold the newest root
	// record. Guarded by Pool.rootMu.
	nextSlot [label.Ends]int
	// Unless labelsWhole is set, the labels go with the next root record.
	labelsWhole bool

	// Syncs take turns, because the kernel reports a failure to only one caller.
	syncMu          sync.Mutex
	written, synced atomic.Uint64
}

func newDevice(number int, record label.Device) *device {
	d := &device{
		number: number, tier: Tier(record.Tier), geometry: label.Geometry(record.SizeBytes),
		standing: record.Standing, joined: record.Joined,
	}
	d.link.Store(newLink(nil, record.Path))
	d.readErrors.Store(record.ReadErrors)
	d.checksumErrors.Store(record.ChecksumErrors)
	d.repairs.Store(record.Repairs)
	d.free.Add(spans.Span{Start: d.geometry.EndBytes(), End: d.geometry.EndOffset(1)})
	return d
}

func (d *device) record() label.Device {
	r := label.Device{Tier: uint8(d.tier), SizeBytes: int64(d.geometry), Out: !d.online(), Standing: d.standing, Joined: d.joined}
	if path := d.path(); d.standing != label.Gone {
		r.Path = path[max(len(path)-maxPathBytes, 0):]
		r.ReadErrors, r.ChecksumErrors, r.Repairs = d.readErrors.Load(), d.checksumErrors.Load(), d.repairs.Load()
	}
	return r
}

func (d *device) path() string     { return d.link.Load().path }
func (d *device) now() DeviceState { return DeviceState(d.state.Load()) }
func (d *device) online() bool     { return d.now() == Online }
func (d *device) readable() bool   { return d.online() || d.lastResort.Load() }

func (d *device) gone() bool { return d.standing == label.Gone }

// staying reports that the device is not being removed, and has not been.
func (d *device) staying() bool { return d.standing != label.Leaving && d.standing != label.Gone }

// takesSlices reports whether new slices may be put on the device.
func (d *device) takesSlices() bool { return d.online() && d.staying() }

func (d *device) setState(state DeviceState, reason string) {
	d.reason = reason
	d.state.Store(uint32(state))
}

// write returns only the errors that parity cannot make up for: a lack of
// space. Any other fails the device, which the next sync takes into account.
func (p *Pool) write(d *device, b []byte, offset int64) error {
	if !d.online() {
		return nil
	}
	d.link.Load().unsyncedBytes.Add(int64(len(b)))
	defer d.written.Add(1)
	return p.change(d, request{action: write, buf: b, offset: offset})
}

func (p *Pool) change(d *device, r request) error {
	err := p.perform(d, r)
	if errors.Is(err, syscall.ENOSPC) {
		return fmt.Errorf("device %s: %w", d.path(), errHostFull)
	}
	if err != nil {
		p.fail(d, fmt.Sprintf("%s failed: %v", r.action, err))
	}
	return nil
}

// sync makes the writes to d durable, or fails d. A failed sync is final: the
// kernel may have dropped the data and would call the next one a success.
func (p *Pool) sync(d *device) {
	target := d.written.Load()
	if d.synced.Load() >= target {
		return
	}
	d.syncMu.Lock()
	defer d.syncMu.Unlock()
	if !d.online() || d.synced.Load() >= target {
		return
	}
	l := d.link.Load()
	target, bytes := d.written.Load(), l.unsyncedBytes.Load()
	if err := p.perform(d, request{action: syncCache}); err != nil {
		p.fail(d, fmt.Sprintf("sync failed: %v", err))
		return
	}
	l.unsyncedBytes.Add(-bytes)
	d.synced.Store(target)
}
