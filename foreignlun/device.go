package foreignlun

import (
	"context"
	"errors"
	"log/slog"
	"slices"

	"github.com/slabd/slabd/foreignlun/internal/address"
	"github.com/slabd/slabd/foreignlun/internal/steady"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
)

const (
	pageBytes = 4096
	// Partition tables, file systems and RAID members mark the first headBytes of a disk, or its last tailBytes.
	headBytes, tailBytes = 4<<20 + pageBytes, 1 << 20
)

// Device is a raid.Device on an NBD export or an iSCSI LUN. It outlasts a lost
// connection if the next attempt succeeds and no unflushed write was at stake.
// Otherwise its calls fail, for the pool to take it out and in again.
//
// Neither protocol can lock a disk, so nothing keeps another host from writing to it.
type Device struct {
	disk    *steady.Disk
	address address.Address
	size    int64
}

var _ raid.Device = (*Device)(nil)

// OpenDevice connects to a URL for which IsRemote holds. A silent host takes 10 s to fail.
func OpenDevice(ctx context.Context, url string, log *slog.Logger) (*Device, error) {
	a, err := parse(url)
	if err != nil {
		return nil, err
	}
	if a.Kind == address.Local {
		return nil, refuse(layout.ErrInvalid, "%s is not the URL of an NBD export or an iSCSI LUN", url)
	}
	target := targetOf(a, "", true, log)
	target.Labelled = true
	disk, err := steady.Open(ctx, target)
	if err != nil {
		return nil, refuse(layout.ErrInvalid, "%s: %w", a.Text, err)
	}
	d := deviceOn(disk, a)
	// To write a page there is to write its neighbours again, which a power cut could tear.
	if block := disk.Description().BlockBytes; block > pageBytes {
		return nil, errors.Join(refuse(layout.ErrInvalid, "%s takes no write under %d bytes, and a device has to take 4096", a.Text, block), d.Close())
	}
	return d, nil
}

func deviceOn(disk *steady.Disk, a address.Address) *Device {
	return &Device{disk: disk, address: a, size: disk.Description().SizeBytes &^ (pageBytes - 1)}
}

// Same reports whether two devices are one disk, as far as can be told.
func (d *Device) Same(other *Device) bool {
	return sameDisk(d.disk.Description(), other.disk.Description())
}

// Rotational reports whether the source says that it is a spinning disk.
func (d *Device) Rotational() bool { return d.disk.Description().Rotational }

// ends gives the offset and length of each span in which other formats leave their marks.
func (d *Device) ends() [2][2]int64 {
	head := min(d.size, headBytes)
	tail := min(d.size-head, tailBytes)
	return [2][2]int64{{0, head}, {d.size - tail, tail}}
}

// Blank reports whether both ends hold only zeros, so that no known format can be there.
func (d *Device) Blank() (bool, error) {
	for _, end := range d.ends() {
		b := make([]byte, end[1])
		if err := d.Read(b, end[0]); err != nil || slices.ContainsFunc(b, func(c byte) bool { return c != 0 }) {
			return false, err
		}
	}
	return true, nil
}

// Wipe makes the device Blank, durably.
func (d *Device) Wipe() error {
	for _, end := range d.ends() {
		if err := d.disk.Zero(end[0], end[1]); err != nil {
			return err
		}
	}
	return d.Sync()
}

// Size is the whole pages that the source has.
func (d *Device) Size() int64 { return d.size }

// Read fills p or fails.
func (d *Device) Read(p []byte, offset int64) error { return d.disk.Read(p, offset) }

// TryRead never reads, as the network takes waiting.
func (d *Device) TryRead([]byte, int64) bool { return false }

// ReadMedia is Read, as this machine caches nothing of the device.
func (d *Device) ReadMedia(p []byte, offset int64) error { return d.disk.Read(p, offset) }

// Write writes all of p or fails.
func (d *Device) Write(p []byte, offset int64) error { return d.disk.Write(p, offset) }

// Sync makes every write that has returned durable, or fails.
func (d *Device) Sync() error { return d.disk.Sync() }

// Allocate does nothing: neither protocol can set room aside and keep the contents.
func (d *Device) Allocate(_, _ int64) error { return nil }

// Discard trims a span, if the source can.
func (d *Device) Discard(offset, length int64) error { return d.disk.Discard(offset, length) }

// Present fails if the source is away, or may have lost writes.
func (d *Device) Present() error { return d.disk.Present() }

// Close hangs up. It does not sync.
func (d *Device) Close() error { return d.disk.Close() }
