// Package readcache keeps blocks of the slow tiers on SSD.
//
// A slot never changes, so nothing in the cache goes stale. Its place follows
// from a hash of its name, which leaves a few bytes a block in memory: a part of that
// hash, and a count of hits. A new block takes the place of one that has had no
// hit, and counts wear off only slowly, so one scan cannot flush the cache.
// Every block that comes back is checked against its pointer.
package readcache

import (
	"encoding/binary"
	"math/bits"
	"sync"

	"github.com/zeebo/xxh3"

	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
)

// Shelf is some pages of SSD, as a raid.Scratch has them.
type Shelf interface {
	Pages() int
	Read(page int, b []byte, wait bool) bool
	Write(page int, b []byte) bool
	Release()
}

const (
	// A block may lie in any page of either of two sets.
	setPages = 4
	hitBits  = 2
	maxHits  = 1<<hitBits - 1
	// writing marks a page that is being filled. Tags leave it and 0 unused.
	writing = maxHits
	// wearEvery is how many blocks are offered to full sets for each hit that wears off.
	wearEvery = 8
)

// Cache is safe for concurrent use. Its lock is never held across I/O.
type Cache struct {
	seed uint64

	mu      sync.Mutex
	shelves []Shelf
	sets    []set
	turn    uint32
	// offered counts the blocks that Put has been given.
	offered int64
}

type set struct {
	// tags holds, for each page, a tag above its count of hits.
	tags  [setPages]uint32
	shelf uint32
	first uint32
}

// BytesPerPage is the memory that a cached block takes.
const BytesPerPage = 6

// New makes a cache with no room. The seed keeps hosts from choosing where their blocks go.
func New(seed uint64) *Cache { return &Cache{seed: seed} }

// Pages is the room in the cache.
func (c *Cache) Pages() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return int64(len(c.sets)) * setPages
}

// Offered is the number of blocks that have been offered since the cache was last emptied.
func (c *Cache) Offered() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.offered
}

// Grow adds room. It loses the share of the cached blocks that the new room has of all.
func (c *Cache) Grow(s Shelf) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for first := 0; first+setPages <= s.Pages(); first += setPages {
		c.sets = append(c.sets, set{shelf: uint32(len(c.shelves)), first: uint32(first)})
	}
	c.shelves = append(c.shelves, s)
}

// Shrink gives back the room that was added last, and returns it, or nil.
func (c *Cache) Shrink() Shelf {
	c.mu.Lock()
	n := len(c.shelves) - 1
	if n < 0 {
		c.offered = 0
		c.mu.Unlock()
		return nil
	}
	s := c.shelves[n]
	c.shelves, c.sets = c.shelves[:n], c.sets[:len(c.sets)-s.Pages()/setPages]
	c.mu.Unlock()
	s.Release()
	return s
}

// name is the tag of a slot and its two sets.
func (c *Cache) name(to pointer.Pointer) (tag uint32, sets [2]int) {
	var b [14]byte
	binary.LittleEndian.PutUint64(b[:], to.ID.Number)
	binary.LittleEndian.PutUint32(b[8:], to.ID.Origin)
	binary.LittleEndian.PutUint16(b[12:], uint16(to.Slot))
	h := xxh3.Hash128Seed(b[:], c.seed)
	return max(uint32(h.Hi>>32)&^maxHits, 1<<hitBits), [2]int{jump(h.Lo, len(c.sets)), jump(bits.RotateLeft64(h.Lo, 32)^h.Hi, len(c.sets))}
}

// jump is Lamping and Veach's consistent hash: as n grows, a key moves only to new buckets.
func jump(key uint64, n int) int {
	bucket := 0
	for next := 0; next < n; {
		bucket, key = next, key*2862933555777941757+1
		next = int(float64(bucket+1) * (1 << 31) / float64(key>>33+1))
	}
	return bucket
}

// Spot is where a block was when it was looked up.
type Spot struct {
	shelf     Shelf
	set, page int
}

// Find looks a slot up, and counts a hit if asked to.
func (c *Cache) Find(to pointer.Pointer, count bool) (Spot, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.sets) == 0 {
		return Spot{}, false
	}
	tag, sets := c.name(to)
	for _, i := range sets {
		for n, have := range c.sets[i].tags {
			if have&^maxHits == tag {
				if count && have&maxHits < maxHits {
					c.sets[i].tags[n]++
				}
				return c.spot(i, n), true
			}
		}
	}
	return Spot{}, false
}

func (c *Cache) spot(i, n int) Spot {
	return Spot{c.shelves[c.sets[i].shelf], i, int(c.sets[i].first) + n}
}

// Read reports whether it has filled out with the block that has this checksum.
func (c *Cache) Read(at Spot, out []byte, checksum uint64, wait bool) bool {
	ok := at.shelf.Read(at.page, out, wait) && slab.Checksum(out) == checksum
	if !ok && wait {
		c.settle(at, 0)
	}
	return ok
}

// Put offers a block, and reports whether it was taken.
func (c *Cache) Put(to pointer.Pointer, block []byte) bool {
	at, tag, ok := c.claim(to)
	if !ok {
		return false
	}
	if !at.shelf.Write(at.page, block) {
		tag = 0
	}
	c.settle(at, tag)
	return tag != 0
}

func (c *Cache) claim(to pointer.Pointer) (at Spot, tag uint32, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.offered++; len(c.sets) == 0 {
		return at, 0, false
	}
	tag, sets := c.name(to)
	c.turn++
	var empty, unhit, worn *uint32
	var emptyAt, unhitAt Spot
	for k := range 2 * setPages {
		k = (k + int(tag>>hitBits+c.turn/wearEvery)) % (2 * setPages)
		i, n := sets[k/setPages], k%setPages
		switch have := &c.sets[i].tags[n]; {
		case *have&^maxHits == tag:
			return at, 0, false
		case *have == 0:
			empty, emptyAt = have, c.spot(i, n)
		case *have == writing:
		case *have&maxHits == 0:
			unhit, unhitAt = have, c.spot(i, n)
		default:
			worn = have
		}
	}
	if empty != nil {
		*empty = writing
		return emptyAt, tag, true
	}
	if worn != nil && c.turn%wearEvery == 0 {
		*worn--
	}
	if unhit != nil {
		*unhit = writing
	}
	return unhitAt, tag, unhit != nil
}

func (c *Cache) settle(at Spot, tag uint32) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if at.set < len(c.sets) && c.shelves[c.sets[at.set].shelf] == at.shelf {
		c.sets[at.set].tags[at.page%setPages] = tag
	}
}
