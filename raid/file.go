package raid

import "github.com/slabd/slabd/raid/internal/blockfile"

type (
	// File is a Device on a regular file or a block device.
	File = blockfile.File
	// Floor is free space that sparse files leave on a file system. See File.LeaveRoom.
	Floor = blockfile.Floor
	// Signature is the mark of some other format on a File.
	Signature = blockfile.Signature
)

var _ Device = (*File)(nil)

// ErrInUse is the kind of error for a File that something else holds.
var ErrInUse = blockfile.ErrInUse

// CreateFile makes a sparse file for OpenFile, durably. The path must not exist.
func CreateFile(path string, sizeBytes int64) error { return blockfile.Create(path, sizeBytes) }

// OpenFile takes exclusive hold of a file or block device.
func OpenFile(path string) (*File, error) { return blockfile.Open(path) }

// CheckDistinct fails if two paths lead to the same storage.
func CheckDistinct(paths []string) error { return blockfile.CheckDistinct(paths) }

// NewFloor describes a floor of so many bytes on the file system of dir.
func NewFloor(dir string, bytes int64) (*Floor, error) { return blockfile.NewFloor(dir, bytes) }

// DescribeSignatures names each format among the signatures once.
func DescribeSignatures(found []Signature) []string { return blockfile.Describe(found) }
