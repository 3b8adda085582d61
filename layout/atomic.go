package layout

import "syscall"

// MaxAtomicBytes is the longest span that Update takes. At any offset, it fits
// a piece of the smallest pool.
const MaxAtomicBytes = 128 << 10

// Update changes a span atomically, against all other requests and across a
// crash. edit is given what the span holds, changes that in place, and returns
// whether to write it. It is called again if another write came between.
func (d *Disk) Update(offset int64, length int, edit func(current []byte) bool) error {
	if length > MaxAtomicBytes {
		return d.named(refuse(syscall.EINVAL, "%d bytes are more than the %d that can be written atomically", length, MaxAtomicBytes))
	}
	return d.change(offset, int64(length), length, func() error {
		if length == 0 {
			return nil
		}
		return d.pool.update(d.volume, offset, length, true, terms{}, edit)
	})
}
