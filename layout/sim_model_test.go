package layout

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/zeebo/xxh3"
)

const sectorBytes = 512

// model is what a volume must hold. It covers the volume from base to its end;
// all before base is never written.
type model struct {
	name string
	base int64
	data []byte
	// earlier lists, by sector, the values that a crash may bring back.
	earlier map[int][]version
	disk    *Disk
}

// version is a sector's value until the change with some number.
type version struct {
	hash  uint64
	until int
}

func (m *model) size() int64 { return m.base + int64(len(m.data)) }

func sectorsOf(offset, length int) (first, end int) {
	return offset / sectorBytes, (offset + length + sectorBytes - 1) / sectorBytes
}

func sector(data []byte, n int) []byte { return data[n*sectorBytes:][:sectorBytes] }

// change records a write that has begun.
func (m *model) change(number, offset int, data []byte) {
	if m.earlier == nil {
		m.earlier = map[int][]version{}
	}
	for n, end := sectorsOf(offset, len(data)); n < end; n++ {
		m.earlier[n] = append(m.earlier[n], version{xxh3.Hash(sector(m.data, n)), number})
	}
	copy(m.data[offset:], data)
}

// flushed records that the changes up to a number are durable.
func (m *model) flushed(number int) {
	for n, versions := range m.earlier {
		if m.earlier[n] = slices.DeleteFunc(versions, func(v version) bool { return v.until <= number }); len(m.earlier[n]) == 0 {
			delete(m.earlier, n)
		}
	}
}

// adopt reads a span, whose sectors may have any value that they had since the
// change with some number began, and takes what it finds as the truth.
func (m *model) adopt(offset, length, since int, buf []byte) error {
	first, end := sectorsOf(offset, length)
	got := buf[:(end-first)*sectorBytes]
	if _, err := m.disk.ReadAt(got, m.base+int64(first)*sectorBytes); err != nil {
		return err
	}
	if bytes.Equal(got, m.data[first*sectorBytes:][:len(got)]) {
		return nil
	}
	for n := first; n < end; n++ {
		have := sector(got, n-first)
		if bytes.Equal(have, sector(m.data, n)) {
			continue
		}
		hash := xxh3.Hash(have)
		if !slices.ContainsFunc(m.earlier[n], func(v version) bool { return v.hash == hash && v.until >= since }) {
			return fmt.Errorf("%w: volume %s at %d has %x..., not %x... or one of %d earlier values",
				errWrongData, m.name, m.base+int64(n)*sectorBytes, have[:8], sector(m.data, n)[:8], len(m.earlier[n]))
		}
		copy(sector(m.data, n), have)
	}
	return nil
}

// resize changes the size; what is cut off has been zeroed.
func (m *model) resize(size int64) {
	n := int(size - m.base)
	m.data = append(m.data[:min(n, len(m.data))], make([]byte, max(n-len(m.data), 0))...)
	for s := range m.earlier {
		if s*sectorBytes >= n {
			delete(m.earlier, s)
		}
	}
}
