package raid

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/slabd/slabd/raid/internal/label"
	"github.com/slabd/slabd/raid/internal/spans"
)

// DeviceState says whether a device takes part in its pool.
type DeviceState uint32

// A failed device is there but has missed writes. A missing one was not offered.
const (
	Online DeviceState = iota
	Failed
	Missing
)

func (s DeviceState) String() string { return [...]string{"online", "failed", "missing"}[s] }

var errHostFull = fmt.Errorf("the file system under it is full: %w", syscall.ENOSPC)

// device is a member of an open pool.
type device struct {
	io       Device // nil if missing
	number   int
	path     string
	tier     Tier
	geometry label.Geometry

	state atomic.Uint32
	// lastResort lets a failed device be read, when parity cannot stand in for it.
	lastResort                          atomic.Bool
	readErrors, checksumErrors, repairs atomic.Int64

	// Guarded by Pool.mu.
	reason string
	free   spans.Set // bytes in no slice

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
	d := &device{number: number, path: record.Path, tier: Tier(record.Tier), geometry: label.Geometry(record.SizeBytes)}
	d.free.Add(spans.Span{Start: d.geometry.EndBytes(), End: d.geometry.EndOffset(1)})
	return d
}

func (d *device) online() bool   { return DeviceState(d.state.Load()) == Online }
func (d *device) readable() bool { return d.online() || d.lastResort.Load() }

func (d *device) setOut(state DeviceState, reason string) {
	d.reason = reason
	d.state.Store(uint32(state))
}

// write returns only the errors that parity cannot make up for: a lack of
// space. Any other fails the device, which the next sync takes into account.
func (p *Pool) write(d *device, b []byte, offset int64) error {
	if !d.online() {
		return nil
	}
	err := d.io.Write(b, offset)
	d.written.Add(1)
	return p.judge(d, "write", err)
}

func (p *Pool) judge(d *device, action string, err error) error {
	if errors.Is(err, syscall.ENOSPC) {
		return fmt.Errorf("device %s: %w", d.path, errHostFull)
	}
	if err != nil {
		p.fail(d, fmt.Sprintf("%s failed: %v", action, err))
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
	target = d.written.Load()
	if err := d.io.Sync(); err != nil {
		p.fail(d, fmt.Sprintf("sync failed: %v", err))
		return
	}
	d.synced.Store(target)
}

// fail takes d out of the pool, and halts the pool if a group needed it.
func (p *Pool) fail(d *device, reason string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !d.online() {
		return
	}
	p.log.Error("device failed", "path", d.path, "cause", reason)
	// Whoever sees the device as failed must also see what follows from that,
	// so the state changes last.
	p.tableVersion.Add(1)
	needed := true
	for _, other := range p.devices {
		needed = needed && (other == d || !other.online())
	}
	for _, g := range p.groups {
		needed = needed || g.usedRows > 0 && !g.abandoned && g.has(d) && g.margin() == 0
	}
	if needed {
		d.lastResort.Store(true)
		_ = p.halt(fmt.Errorf("device %s: %s; parity cannot cover it: mend the devices and restart slabd", d.path, reason))
	}
	d.setOut(Failed, reason)
	p.recount()
}
