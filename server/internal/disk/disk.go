// Package disk is all that a protocol knows of what it exports.
package disk

// Disk is one client's hold on a volume. Its methods may be called
// concurrently, with any byte offset and length inside Size.
//
// An error is classed with errors.Is: syscall.ENOSPC when there is no room,
// syscall.EPERM for a change to a read-only disk, syscall.EINVAL for a span
// outside the disk. Any other is an I/O error.
type Disk interface {
	Size() int64
	SectorBytes() int
	ReadOnly() bool

	ReadAt(p []byte, offset int64) (int, error)
	WriteAt(p []byte, offset int64) (int, error)
	// TryReadAt and TryWriteAt do the whole request if that needs no waiting,
	// and report whether they did. After false, call ReadAt or WriteAt.
	TryReadAt(p []byte, offset int64) bool
	TryWriteAt(p []byte, offset int64) bool

	// Sync makes durable every change that returned before it was called,
	// through any Disk.
	Sync() error
	// Trim makes a span a hole, which reads as zeros.
	Trim(offset, length int64) error
	// Zero is like Trim, and as fast, but the span does not count as a hole.
	Zero(offset, length int64) error
	// Prefetch brings a span closer, so that reading it is faster.
	Prefetch(offset, length int64) error
	// BlockStatus describes a span from its start, in consecutive stretches,
	// until yield returns false. Every hole is also zero.
	BlockStatus(offset, length int64, yield func(length int64, hole, zero bool) bool) error

	// Close lets go of the volume, once no other call is running.
	Close() error
}
