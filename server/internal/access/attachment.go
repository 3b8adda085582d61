package access

import (
	"fmt"
	"sync/atomic"
	"syscall"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/internal/disk"
)

var (
	errReadOnly = fmt.Errorf("the client may only read: %w", syscall.EPERM)
	errRevoked  = fmt.Errorf("the client's access was revoked: %w", syscall.EPERM)
)

// attachment is the disk.Volume of one client. It does not embed its disk, so
// that no new method can pass without a decision on who may call it.
type attachment struct {
	gate     *Gate
	disk     *layout.Disk
	family   string // the key in Gate.attached
	client   disk.Client
	notify   func(disk.Event)
	readOnly bool
	// revoked stops the requests that a protocol has received but not begun.
	revoked atomic.Bool
	closed  chan struct{}
}

func (a *attachment) reading(request func() error) error {
	if a.revoked.Load() {
		return errRevoked
	}
	return request()
}

func (a *attachment) writing(request func() error) error {
	if a.readOnly {
		return errReadOnly
	}
	return a.reading(request)
}

func (a *attachment) Size() int64      { return a.disk.Size() }
func (a *attachment) SectorBytes() int { return a.disk.SectorBytes() }
func (a *attachment) ReadOnly() bool   { return a.readOnly }
func (a *attachment) UUID() string     { return a.disk.UUID() }
func (a *attachment) Sync() error      { return a.disk.Sync() }

func (a *attachment) Interrupt() (resume func()) { return a.disk.Interrupt() }

func (a *attachment) TryReadAt(p []byte, offset int64) bool {
	return !a.revoked.Load() && a.disk.TryReadAt(p, offset)
}

func (a *attachment) TryWriteAt(p []byte, offset int64) bool {
	return !a.readOnly && !a.revoked.Load() && a.disk.TryWriteAt(p, offset)
}

func (a *attachment) ReadAt(p []byte, offset int64) (n int, err error) {
	err = a.reading(func() error {
		n, err = a.disk.ReadAt(p, offset)
		return err
	})
	return n, err
}

func (a *attachment) WriteAt(p []byte, offset int64) (n int, err error) {
	err = a.writing(func() error {
		n, err = a.disk.WriteAt(p, offset)
		return err
	})
	return n, err
}

func (a *attachment) Prefetch(offset, length int64) error {
	return a.reading(func() error { return a.disk.Prefetch(offset, length) })
}

func (a *attachment) BlockStatus(offset, length int64, yield func(length int64, hole, zero bool) bool) error {
	return a.reading(func() error { return a.disk.BlockStatus(offset, length, yield) })
}

func (a *attachment) Trim(offset, length int64) error {
	return a.writing(func() error { return a.disk.Trim(offset, length) })
}

func (a *attachment) Zero(offset, length int64) error {
	return a.writing(func() error { return a.disk.Zero(offset, length) })
}

func (a *attachment) Update(offset int64, length int, edit func(current []byte) bool) error {
	return a.writing(func() error { return a.disk.Update(offset, length, edit) })
}

func (a *attachment) CopyFrom(source disk.Volume, sourceOffset, offset, length int64) error {
	from, ok := source.(*attachment)
	if !ok || from.gate != a.gate {
		return fmt.Errorf("the source of a copy is not from this pool: %w", syscall.EINVAL)
	}
	return a.writing(func() error {
		return from.reading(func() error { return a.disk.CopyFrom(from.disk, sourceOffset, offset, length) })
	})
}

// Note hides the rules, which hold secrets.
func (a *attachment) Note(key string) []byte {
	if key == noteKey {
		return nil
	}
	return a.disk.Note(key)
}

// SetNote is open to a read-only client too, as disk.Volume promises.
func (a *attachment) SetNote(key string, value []byte) error {
	if key == noteKey {
		return fmt.Errorf("the note %q is the gate's own: %w", key, syscall.EPERM)
	}
	return a.reading(func() error { return a.disk.SetNote(key, value) })
}

func (a *attachment) Close() error {
	defer a.gate.forget(a)
	return a.disk.Close()
}
