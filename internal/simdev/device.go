package simdev

import (
	"fmt"
	"slices"
	"syscall"
)

const (
	pageBytes   = 4096
	sectorBytes = 512
)

// page is never changed once a device has it. nil is zeros.
type page *[pageBytes]byte

// Device is a sparse device with a volatile write cache.
type Device struct {
	machine   *Machine
	pages     []page
	allocated []bool
	unsynced  [][]update // by call
	faults    Faults
	// unreadable pages fail to read until they are written whole.
	unreadable map[int]bool
	counts     Counts
}

type update struct {
	index         int
	before, after page
	from, to      int // the sectors written
}

// Faults are the ways in which a device misbehaves from now on.
type Faults struct {
	FailReads, FailWrites bool
	// FailNextSync loses some unsynced writes and says so once, as Linux does.
	FailNextSync bool
	// MisdirectNextWrite puts a write somewhere else, and reports success.
	MisdirectNextWrite bool
	// Vanished fails Present, reads and writes.
	Vanished bool
	// Uncached makes TryRead fail.
	Uncached bool
}

// Counts are what a device has been asked to do.
type Counts struct{ Reads, Writes, Syncs, WrittenBytes int64 }

// NewDevice adds a device, whose size is a multiple of 4 KiB.
func (m *Machine) NewDevice(sizeBytes int64) *Device {
	m.mu.Lock()
	defer m.mu.Unlock()
	n := sizeBytes / pageBytes
	d := &Device{machine: m, pages: make([]page, n), allocated: make([]bool, n), unreadable: map[int]bool{}}
	m.devices = append(m.devices, d)
	return d
}

// Clone adds a device with the same contents.
func (d *Device) Clone() *Device {
	clone := d.machine.NewDevice(d.Size())
	defer d.lock()()
	copy(clone.pages, d.pages)
	copy(clone.allocated, d.allocated)
	return clone
}

// Durable is a copy of what has been synced, on a machine of its own.
func (d *Device) Durable() *Device {
	clone := NewMachine(0).NewDevice(d.Size())
	defer d.lock()()
	copy(clone.pages, d.pages)
	clone.undo(d.unsynced)
	return clone
}

// NeverWaits tells a pool to use its devices one after another, in a fixed order.
func (d *Device) NeverWaits() {}

func (d *Device) lock() (unlock func()) {
	d.machine.mu.Lock()
	return d.machine.mu.Unlock
}

// Size is the device's size in bytes.
func (d *Device) Size() int64 { return int64(len(d.pages)) * pageBytes }

// Close does nothing: a device outlives the pools that use it.
func (d *Device) Close() error { return nil }

func (d *Device) checkSpan(offset, length int64) {
	if offset < 0 || length < 0 || offset+length > d.Size() {
		panic(fmt.Sprintf("simdev: %d bytes at %d lie outside the device", length, offset))
	}
}

func (d *Device) Read(p []byte, offset int64) error {
	d.machine.beforeIO()
	defer d.lock()()
	return d.read(p, offset)
}

// ReadMedia is Read.
func (d *Device) ReadMedia(p []byte, offset int64) error { return d.Read(p, offset) }

// Present fails for a device that has vanished.
func (d *Device) Present() error {
	defer d.lock()()
	if d.faults.Vanished {
		return syscall.ENODEV
	}
	return nil
}

// TryRead is Read, unless the device is uncached.
func (d *Device) TryRead(p []byte, offset int64) bool {
	defer d.lock()()
	return !d.faults.Uncached && d.read(p, offset) == nil
}

func (d *Device) read(p []byte, offset int64) error {
	d.checkSpan(offset, int64(len(p)))
	if d.machine.off {
		return ErrOff
	}
	d.counts.Reads++
	for len(p) > 0 {
		index, skip := int(offset/pageBytes), int(offset%pageBytes)
		if d.faults.FailReads || d.faults.Vanished || d.unreadable[index] {
			return syscall.EIO
		}
		n := min(len(p), pageBytes-skip)
		if d.pages[index] == nil {
			clear(p[:n])
		} else {
			copy(p, d.pages[index][skip:])
		}
		p, offset = p[n:], offset+int64(n)
	}
	return nil
}

func (d *Device) Write(p []byte, offset int64) error {
	d.checkSpan(offset, int64(len(p)))
	d.machine.beforeIO()
	defer d.lock()()
	switch {
	case d.machine.off:
		return ErrOff
	case d.faults.FailWrites, d.faults.Vanished:
		return syscall.EIO
	}
	if err := d.allocate(offset, int64(len(p))); err != nil {
		return err
	}
	// It goes astray below the file system, which has found room for it where it was meant to go.
	if d.faults.MisdirectNextWrite {
		d.faults.MisdirectNextWrite = false
		offset = min(d.randomUsedOffset()&^(pageBytes-1), d.Size()-int64(len(p)))
	}
	d.counts.Writes++
	d.counts.WrittenBytes += int64(len(p))
	var updates []update
	for len(p) > 0 {
		index, skip := int(offset/pageBytes), int(offset%pageBytes)
		after := copyOf(d.pages[index])
		n := copy(after[skip:], p)
		if n == pageBytes {
			delete(d.unreadable, index)
		}
		updates = append(updates, update{index, d.pages[index], after, skip / sectorBytes, (skip + n + sectorBytes - 1) / sectorBytes})
		d.pages[index] = after
		p, offset = p[n:], offset+int64(n)
	}
	d.unsynced = append(d.unsynced, updates)
	return d.machine.step()
}

func copyOf(p page) page {
	c := new([pageBytes]byte)
	if p != nil {
		*c = *p
	}
	return c
}

// Sync makes all writes durable.
func (d *Device) Sync() error {
	d.machine.beforeIO()
	skip := d.machine.SkipSync != nil && d.machine.SkipSync()
	defer d.lock()()
	if err := d.machine.step(); err != nil || skip {
		return err
	}
	d.counts.Syncs++
	if d.faults.FailNextSync {
		d.faults.FailNextSync = false
		d.loseCache()
		return syscall.EIO
	}
	d.unsynced = nil
	return nil
}

// Allocate takes room from the machine.
func (d *Device) Allocate(offset, length int64) error {
	d.checkSpan(offset, length)
	defer d.lock()()
	if d.machine.off {
		return ErrOff
	}
	return d.allocate(offset, length)
}

func (d *Device) allocate(offset, length int64) error {
	m := d.machine
	for i := offset / pageBytes; i*pageBytes < offset+length; i++ {
		if !d.allocated[i] {
			if m.limited && m.roomPages <= 0 {
				return syscall.ENOSPC
			}
			d.allocated[i] = true
			m.roomPages--
		}
	}
	return nil
}

// Discard zeroes whole pages, as an unsynced write would, and gives their room back.
func (d *Device) Discard(offset, length int64) error {
	d.checkSpan(offset, length)
	defer d.lock()()
	if d.machine.off {
		return ErrOff
	}
	var updates []update
	for i := int((offset + pageBytes - 1) / pageBytes); i < int((offset+length)/pageBytes); i++ {
		if d.allocated[i] {
			d.allocated[i] = false
			d.machine.roomPages++
		}
		if d.pages[i] != nil {
			updates = append(updates, update{i, d.pages[i], nil, 0, pageBytes / sectorBytes})
			d.pages[i] = nil
		}
	}
	if updates == nil {
		return nil
	}
	d.unsynced = append(d.unsynced, updates)
	return d.machine.step()
}

func (d *Device) undo(calls [][]update) {
	for _, updates := range slices.Backward(calls) {
		for _, u := range updates {
			d.pages[u.index] = u.before
		}
	}
}

// loseCache undoes the unsynced calls, and then redoes some of their sectors, in any order.
func (d *Device) loseCache() {
	d.undo(d.unsynced)
	random := d.machine.random
	// Losing all, losing nothing and losing a little each find faults of their own.
	keepCall := []float64{0, 0.5, 0.9, 1}[random.IntN(4)]
	keepSector := []float64{1, 1, 0.98, 0.5}[random.IntN(4)]
	if random.IntN(2) == 0 {
		random.Shuffle(len(d.unsynced), func(i, j int) { d.unsynced[i], d.unsynced[j] = d.unsynced[j], d.unsynced[i] })
	}
	for _, updates := range d.unsynced {
		if random.Float64() >= keepCall {
			continue
		}
		for _, u := range updates {
			now, after := copyOf(d.pages[u.index]), copyOf(u.after)
			for s := u.from; s < u.to; s++ {
				if keepSector == 1 || random.Float64() < keepSector {
					copy(now[s*sectorBytes:][:sectorBytes], after[s*sectorBytes:])
				}
			}
			d.pages[u.index] = now
		}
	}
	d.unsynced = nil
}
