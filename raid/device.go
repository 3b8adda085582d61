package raid

import "github.com/slabd/slabd/raid/internal/label"

// Device is the one way by which a pool touches storage. Its methods may be
// called concurrently. A read or write moves all of p or fails.
//
// An error that matches syscall.ENOSPC from Write or Allocate means that the
// storage under a thin device is full. It does not fail the device.
type Device interface {
	Size() int64
	Read(p []byte, offset int64) error
	// TryRead is Read if that needs no waiting, and reports whether it was.
	TryRead(p []byte, offset int64) bool
	// ReadMedia is Read of whole 4 KiB pages, past any cache of this machine.
	ReadMedia(p []byte, offset int64) error
	Write(p []byte, offset int64) error
	// Sync makes every write that has returned durable.
	Sync() error
	// Allocate sets room aside in a thin device, so that writes to the span
	// cannot run out of space. The contents stay.
	Allocate(offset, length int64) error
	// Discard gives a span's room back, and leaves its contents undefined.
	Discard(offset, length int64) error
	// Present fails if the device has vanished. It is cheap, and wakes no disk.
	Present() error
	Close() error
}

// Member is a device as it is offered to a pool.
type Member struct {
	// Path names the device in messages. A pool knows it by its label.
	Path string
	// Tier counts only when the device is new to the pool.
	Tier   Tier
	Device Device
}

// record is what a pool first knows of the device, of which it uses whole pages.
func (m Member) record() label.Device {
	return label.Device{Tier: uint8(m.Tier), SizeBytes: m.Device.Size() &^ (label.Bytes - 1), Path: m.Path}
}

// Tier is a class of device. Lower tiers are faster.
type Tier uint8

// The tiers of local devices.
const (
	SSD Tier = iota
	HDD
	tierCount
)

func (t Tier) String() string {
	if t == SSD {
		return "ssd"
	}
	return "hdd"
}

// MinDeviceBytes is the size of the smallest device that a pool takes.
const MinDeviceBytes = 64 << 20
