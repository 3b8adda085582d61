package scsi

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/slabd/slabd/server/internal/disk"
)

var errFenced = fmt.Errorf("a SCSI initiator has reserved the volume: %w", syscall.EPERM)

// Fence returns v for a client that speaks no SCSI. What a reservation denies
// an unregistered initiator fails with syscall.EPERM. Close closes v too.
func (us *Units) Fence(v disk.Volume) disk.Volume {
	f := &fence{units: us, volume: v}
	us.join(&f.member, v)
	return f
}

// fence names every method, so that a new one cannot pass unguarded.
type fence struct {
	member
	units  *Units
	volume disk.Volume
}

func (f *fence) mayRead() bool { return f.barred.Load() < barredFromReads }

func (f *fence) change(do func() error) error {
	defer f.writing.begin().Done()
	if f.barred.Load() >= barredFromWrites {
		return errFenced
	}
	if err := do(); !errors.Is(err, syscall.ECANCELED) {
		return err
	}
	return errFenced
}

func (f *fence) read(do func() error) error {
	if !f.mayRead() {
		return errFenced
	}
	return do()
}

func (f *fence) Size() int64      { return f.volume.Size() }
func (f *fence) SectorBytes() int { return f.volume.SectorBytes() }
func (f *fence) ReadOnly() bool   { return f.volume.ReadOnly() }
func (f *fence) UUID() string     { return f.volume.UUID() }
func (f *fence) Sync() error      { return f.volume.Sync() }

func (f *fence) Interrupt() (resume func())             { return f.volume.Interrupt() }
func (f *fence) Note(key string) []byte                 { return f.volume.Note(key) }
func (f *fence) SetNote(key string, value []byte) error { return f.volume.SetNote(key, value) }

func (f *fence) TryReadAt(p []byte, offset int64) bool {
	return f.mayRead() && f.volume.TryReadAt(p, offset)
}

func (f *fence) TryWriteAt(p []byte, offset int64) bool {
	defer f.writing.begin().Done()
	return f.barred.Load() < barredFromWrites && f.volume.TryWriteAt(p, offset)
}

func (f *fence) ReadAt(p []byte, offset int64) (int, error) {
	if !f.mayRead() {
		return 0, errFenced
	}
	return f.volume.ReadAt(p, offset)
}

func (f *fence) WriteAt(p []byte, offset int64) (n int, err error) {
	err = f.change(func() error {
		n, err = f.volume.WriteAt(p, offset)
		return err
	})
	return n, err
}

func (f *fence) Trim(offset, length int64) error {
	return f.change(func() error { return f.volume.Trim(offset, length) })
}

func (f *fence) Zero(offset, length int64) error {
	return f.change(func() error { return f.volume.Zero(offset, length) })
}

func (f *fence) Update(offset int64, length int, edit func([]byte) bool) error {
	return f.change(func() error { return f.volume.Update(offset, length, edit) })
}

func (f *fence) CopyFrom(source disk.Volume, sourceOffset, offset, length int64) error {
	if fenced, ok := source.(*fence); ok {
		if !fenced.mayRead() {
			return errFenced
		}
		source = fenced.volume
	}
	return f.change(func() error { return f.volume.CopyFrom(source, sourceOffset, offset, length) })
}

func (f *fence) Prefetch(offset, length int64) error {
	return f.read(func() error { return f.volume.Prefetch(offset, length) })
}

func (f *fence) BlockStatus(offset, length int64, yield func(int64, bool, bool) bool) error {
	return f.read(func() error { return f.volume.BlockStatus(offset, length, yield) })
}

func (f *fence) Close() error {
	f.units.leave(&f.member)
	return f.volume.Close()
}
