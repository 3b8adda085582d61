package disk

// MaxAtomicBytes is the longest span that Volume.Update takes.
const MaxAtomicBytes = 128 << 10

// Volume is a Disk with all that SCSI needs.
type Volume interface {
	Disk

	// UUID is unique in the world, and stays for the life of the volume.
	UUID() string

	// Update changes a span atomically, against all other requests and across a
	// crash. edit is given what the span holds, changes that in place, and returns
	// whether to write it. It is called again if another write came between.
	Update(offset int64, length int, edit func(current []byte) bool) error
	// CopyFrom copies a span of a volume from the same Gate, or of this one,
	// sharing blocks where it can. The spans may overlap.
	CopyFrom(source Volume, sourceOffset, offset, length int64) error

	// Interrupt has this client's changes fail with syscall.ECANCELED instead of
	// waiting for a rate limit: those that wait now, and all until resume is called.
	// It does not block, and may be called after Close.
	Interrupt() (resume func())

	// Note and SetNote keep some KiB with the volume, durably, even if it is
	// read-only. An empty value is none.
	Note(key string) []byte
	SetNote(key string, value []byte) error
}
