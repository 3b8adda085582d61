package raid

import (
	"errors"

	"github.com/slabd/slabd/raid/internal/blockfile"
)

// File is a Device on a regular file or a block device.
type File interface {
	Device
	// Rotational reports whether the kernel takes it for a hard disk.
	Rotational() (bool, error)
	// Formats names what other programs keep on it, as in "an xfs file system".
	// If there is any, wipe erases its marks durably.
	Formats() (names []string, wipe func() error, err error)
}

// Floor is free space that sparse files leave on a file system.
type Floor struct{ shared *blockfile.Floor }

// ErrInUse is the kind of error for a File that something else holds.
var ErrInUse = blockfile.ErrInUse

// CreateFile makes a sparse file for OpenFile, durably. The path must not exist.
func CreateFile(path string, sizeBytes int64) error { return blockfile.Create(path, sizeBytes) }

// OpenFile takes exclusive hold of a file or block device. With a floor, a write
// that would take room from below that fails with ENOSPC.
func OpenFile(path string, floor *Floor) (File, error) {
	f, err := blockfile.Open(path)
	if err != nil {
		return nil, err
	}
	if floor != nil {
		if err := f.LeaveRoom(floor.shared); err != nil {
			return nil, errors.Join(err, f.Close())
		}
	}
	return f, nil
}

// CheckDistinct fails if two paths lead to the same storage.
func CheckDistinct(paths []string) error { return blockfile.CheckDistinct(paths) }

// NewFloor describes a floor of so many bytes on the file system of dir.
func NewFloor(dir string, bytes int64) (*Floor, error) {
	shared, err := blockfile.NewFloor(dir, bytes)
	if err != nil {
		return nil, err
	}
	return &Floor{shared}, nil
}
