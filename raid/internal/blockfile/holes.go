package blockfile

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// fiemapRequest is FS_IOC_FIEMAP, and fiemap its argument.
const fiemapRequest = 0xc020660b

type fiemap struct {
	start, length    int64
	_                uint32 // flags
	mapped, capacity uint32
	_                uint32
	runs             [32]struct {
		logical, _, length int64
		_                  [32]byte
	}
}

// missingBytes is how much of a span has no room on the host yet. SEEK_HOLE
// cannot tell: to it, room that was set aside and never written is a hole.
func (f *File) missingBytes(offset, length int64) (int64, error) {
	if f.inMemory {
		return f.missingPages(offset, length)
	}
	missing, end := length, offset+length
	for offset < end {
		m := fiemap{start: offset, length: end - offset}
		m.capacity = uint32(len(m.runs))
		if err := f.ioctl(fiemapRequest, unsafe.Pointer(&m)); err != nil {
			return 0, err
		}
		for _, run := range m.runs[:m.mapped] {
			runEnd := min(run.logical+run.length, end)
			missing -= runEnd - max(run.logical, offset)
			offset = runEnd
		}
		if m.mapped < m.capacity {
			break
		}
	}
	return missing, nil
}

// missingPages serves tmpfs, which has no FIEMAP. There, a page has room if it
// is in the page cache or in swap.
func (f *File) missingPages(offset, length int64) (int64, error) {
	var stat unix.Cachestat_t
	span := unix.CachestatRange{Off: uint64(offset), Len: uint64(length)}
	if err := unix.Cachestat(uint(f.fd), &span, &stat, 0); err != nil {
		return 0, err
	}
	page := int64(os.Getpagesize())
	pages := (offset+length-1)/page - offset/page + 1
	return max(pages-int64(stat.Cache+stat.Evicted), 0) * page, nil
}
