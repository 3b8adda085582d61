package readcache

import (
	"encoding/binary"
	"testing"

	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
)

type shelf struct{ pages [][8]byte }

func (s *shelf) Pages() int                           { return len(s.pages) }
func (s *shelf) Read(page int, b []byte, _ bool) bool { return copy(b, s.pages[page][:]) > 0 }
func (s *shelf) Write(page int, b []byte) bool        { return copy(s.pages[page][:], b) > 0 }
func (s *shelf) Release()                             {}

// read goes through some blocks as a host would, and returns the percentage of hits.
func read(c *Cache, first, n uint64) (percent uint64) {
	for i := first; i < first+n; i++ {
		to, block := pointer.Pointer{ID: pointer.ID{Number: i >> 10}, Slot: pointer.Slot(i & 1023)}, binary.LittleEndian.AppendUint64(nil, i)
		if at, ok := c.Find(to, true); ok && c.Read(at, make([]byte, 8), slab.Checksum(block), true) {
			percent += 100
		} else {
			c.Put(to, block)
		}
	}
	return percent / n
}

func TestAScanDoesNotFlushItAndANewHotSetGetsIn(t *testing.T) {
	const pages, hot = 4096, 2800
	c := New(1)
	c.Grow(&shelf{make([][8]byte, pages)})
	for range 5 {
		read(c, 0, hot)
	}
	read(c, 1<<20, 5*pages)
	if hits := read(c, 0, hot); hits < 90 {
		t.Errorf("after a scan, %d%% of the hot blocks are left", hits)
	}
	for range 150 {
		read(c, 1<<30, hot)
	}
	if hits := read(c, 1<<30, hot); hits < 90 {
		t.Errorf("%d%% of the new hot blocks are in", hits)
	}
}

func TestResizingKeepsItsShareAndDamageIsAMiss(t *testing.T) {
	c, first := New(1), &shelf{make([][8]byte, 9000)}
	c.Grow(first)
	read(c, 0, 3000)
	c.Grow(&shelf{make([][8]byte, 1001)})
	if hits := read(c, 0, 3000); hits < 85 {
		t.Errorf("growing by a tenth left %d%%", hits)
	}
	c.Shrink()
	for i := range first.pages {
		first.pages[i][7] ^= 1
	}
	if hits := read(c, 0, 3000); hits > 0 || c.Pages() != 9000 {
		t.Errorf("%d%% of the damaged blocks were served", hits)
	}
}
