// Package disktest has volumes in memory and a gate to them, for the tests of
// protocols. Calls that may wait can be held up or failed.
package disktest

import (
	"crypto/rand"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/slabd/slabd/server/internal/disk"
)

// Hook runs before a call that may wait: "read", "write", "sync" or "note".
type Hook func(call string, offset int64) error

// Volume is a disk.Volume that any number of clients share.
type Volume struct {
	// These are set before the volume is attached.
	Sector    int
	Protected bool
	// Slow makes TryReadAt and TryWriteAt decline.
	Slow bool

	uuid string
	// interruptions counts those that have not been resumed from.
	interruptions atomic.Int32

	hook    atomic.Pointer[Hook]
	mu      sync.Mutex
	data    []byte
	written []bool // for each sector, whether it is no hole
	dirty   bool
	notes   map[string][]byte
}

// NewVolume returns a volume of holes, with sectors of 512 bytes.
func NewVolume(bytes int) *Volume {
	v := &Volume{Sector: 512, uuid: rand.Text(), notes: map[string][]byte{}}
	v.Grow(bytes)
	return v
}

func (v *Volume) locked(do func()) {
	v.mu.Lock()
	defer v.mu.Unlock()
	do()
}

// Grow adds holes at the end.
func (v *Volume) Grow(bytes int) {
	v.locked(func() {
		v.data, v.written = append(v.data, make([]byte, bytes)...), append(v.written, make([]bool, bytes/512)...)
	})
}

// Fail makes one kind of call fail, and all others work.
func (v *Volume) Fail(name string, err error) {
	v.hook.Store(new(Hook(func(call string, _ int64) error {
		if call == name {
			return err
		}
		return nil
	})))
}

// Hold keeps the calls of one kind at one offset waiting until release.
func (v *Volume) Hold(t testing.TB, name string, at int64) (entered <-chan struct{}, release func()) {
	arrivals, gate := make(chan struct{}, 1024), make(chan struct{})
	v.hook.Store(new(Hook(func(call string, offset int64) error {
		if call == name && offset == at {
			arrivals <- struct{}{}
			<-gate
		}
		return nil
	})))
	release = sync.OnceFunc(func() { close(gate) })
	t.Cleanup(release)
	return arrivals, release
}

// Limit keeps every change waiting, as for a rate limit, until it is interrupted.
func (v *Volume) Limit() (entered <-chan struct{}) {
	arrivals := make(chan struct{}, 1024)
	v.hook.Store(new(Hook(func(call string, _ int64) error {
		if call != "write" {
			return nil
		}
		for arrivals <- struct{}{}; !v.Interrupted(); {
			time.Sleep(time.Millisecond)
		}
		return syscall.ECANCELED
	})))
	return arrivals
}

// Interrupt reaches the changes of all clients.
func (v *Volume) Interrupt() (resume func()) {
	v.interruptions.Add(1)
	return func() { v.interruptions.Add(-1) }
}

// Interrupted reports whether somebody has yet to resume.
func (v *Volume) Interrupted() bool { return v.interruptions.Load() > 0 }

// Bytes returns a copy of a span.
func (v *Volume) Bytes(offset, length int) (b []byte) {
	v.locked(func() { b = slices.Clone(v.data[offset : offset+length]) })
	return b
}

// Dirty reports whether there has been a change since the last Sync.
func (v *Volume) Dirty() (dirty bool) {
	v.locked(func() { dirty = v.dirty })
	return dirty
}

// call runs the hook, and then do under the lock.
func (v *Volume) call(name string, offset int64, do func()) error {
	if h := v.hook.Load(); h != nil {
		if err := (*h)(name, offset); err != nil {
			return err
		}
	}
	v.locked(do)
	return nil
}

// store fills a span with p and then zeros. It panics outside the volume.
func (v *Volume) store(p []byte, offset, length int64, written bool) {
	span := v.data[:len(v.data):len(v.data)][offset : offset+length]
	clear(span[copy(span, p):])
	for i := offset / 512; i < (offset+length)/512; i++ {
		v.written[i] = written
	}
	v.dirty = true
}

func (v *Volume) Size() (size int64) {
	v.locked(func() { size = int64(len(v.data)) })
	return size
}

func (v *Volume) SectorBytes() int { return v.Sector }
func (v *Volume) ReadOnly() bool   { return v.Protected }
func (v *Volume) UUID() string     { return v.uuid }
func (v *Volume) Close() error     { return nil }
func (v *Volume) Sync() error      { return v.call("sync", 0, func() { v.dirty = false }) }

func (v *Volume) ReadAt(p []byte, offset int64) (int, error) {
	return len(p), v.call("read", offset, func() { copy(p, v.data[offset:offset+int64(len(p))]) })
}

func (v *Volume) WriteAt(p []byte, offset int64) (int, error) {
	return len(p), v.call("write", offset, func() { v.store(p, offset, int64(len(p)), true) })
}

func (v *Volume) TryReadAt(p []byte, offset int64) bool {
	if v.Slow || v.hook.Load() != nil {
		return false
	}
	_, err := v.ReadAt(p, offset)
	return err == nil
}

func (v *Volume) TryWriteAt(p []byte, offset int64) bool {
	if v.Slow || v.hook.Load() != nil {
		return false
	}
	_, err := v.WriteAt(p, offset)
	return err == nil
}

func (v *Volume) Trim(offset, length int64) error {
	return v.call("write", offset, func() { v.store(nil, offset, length, false) })
}

func (v *Volume) Zero(offset, length int64) error {
	return v.call("write", offset, func() { v.store(nil, offset, length, true) })
}

func (v *Volume) Prefetch(offset, _ int64) error { return v.call("read", offset, func() {}) }

func (v *Volume) BlockStatus(offset, length int64, yield func(int64, bool, bool) bool) error {
	return v.call("read", offset, func() {
		for written := range slices.Chunk(v.written[offset/512:(offset+length)/512], v.Sector/512) {
			if !yield(int64(v.Sector), !written[0], !written[0]) {
				return
			}
		}
	})
}

func (v *Volume) Update(offset int64, length int, edit func([]byte) bool) error {
	if length > disk.MaxAtomicBytes {
		return syscall.EINVAL
	}
	return v.call("write", offset, func() {
		if current := slices.Clone(v.data[offset : offset+int64(length)]); edit(current) {
			v.store(current, offset, int64(length), true)
		}
	})
}

func (v *Volume) CopyFrom(source disk.Volume, sourceOffset, offset, length int64) error {
	p := make([]byte, length)
	_, err := source.ReadAt(p, sourceOffset)
	if err == nil {
		_, err = v.WriteAt(p, offset)
	}
	return err
}

func (v *Volume) Note(key string) (value []byte) {
	v.locked(func() { value = v.notes[key] })
	return value
}

func (v *Volume) SetNote(key string, value []byte) error {
	return v.call("note", 0, func() { v.notes[key] = value })
}
