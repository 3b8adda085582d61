package layout

// LUN is a disk outside the pool that a volume has been laid over. Its methods
// are called concurrently, with no lock of the pool held, for whole sectors
// within its size. While it is away they fail, after a short while at most.
type LUN interface {
	Read(p []byte, offset int64) error
	Write(p []byte, offset int64) error
	// Zero makes a span read as zeros, as a hole if the disk can.
	Zero(offset, length int64) error
	// Sync makes durable every Write and Zero that has returned since the last
	// Sync. It fails if one may have been lost, as when the disk has restarted.
	Sync() error
	// Holes describes a span from its start, in stretches, until yield returns
	// false. A hole is known to read as zeros. It may stop early, after one stretch or more.
	Holes(offset, length int64, yield func(length int64, hole bool) bool) error
	// Close is called when nothing in the pool depends on the disk any more.
	Close() error
}
