// Package pages caches the catalog's large entries, and tracks their changes.
//
// All use of a Cache is under one lock, the caller's, which is never held
// across I/O. So work on pages is written as a step: a function that fails with
// ErrMiss if a page is not in memory, and is run again when it is. A step must
// leave a consistent state whenever it returns, and so fetches every page that
// a change needs before making it. Pages are valid until their step returns.
package pages

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
)

// ErrMiss ends a step that needs a page which is not in memory.
var ErrMiss = errors.New("page not in memory")

// pageOverhead is the memory that a page takes beside its values, and patchOverhead the room that its patch does.
const pageOverhead, patchOverhead = 192, 32

// Page is one entry.
type Page struct {
	key Key
	// data is nil once the page is deleted.
	data []byte
	// edits is set for a dirty page.
	edits *edits

	// A consistency point is reading the data of a frozen page, so it is copied before a change.
	frozen, used bool
	pins         int32
	position     int // in Cache.ring
	loading      *load
}

type load struct {
	done chan struct{}
	err  error
}

func (p *Page) dirty() bool { return p.edits != nil }

// Key names the page.
func (p *Page) Key() Key { return p.key }

// Bytes is the page's value, for reading until its next change or the end of the step.
func (p *Page) Bytes() []byte { return p.data }

// Cache holds pages up to a limit, which only dirty and pinned pages can exceed.
type Cache struct {
	lock  sync.Locker
	fetch func(Key) ([]byte, error)

	pages  map[Key]*Page
	ring   []*Page
	hand   int
	dirty  []*Page
	missed []Key
	scale  Scale

	limit, bytes, dirtyBytes, frozenBytes, patchBytes int64
	// supersededBytes is the frozen values that their pages no longer have.
	supersededBytes int64
	hits, misses    int64
}

// New makes a cache that is guarded by lock. fetch is called without it.
func New(limitBytes int64, lock sync.Locker, fetch func(Key) ([]byte, error)) *Cache {
	return &Cache{lock: lock, fetch: fetch, pages: map[Key]*Page{}, limit: limitBytes}
}

// Get returns a page that is known to exist, or ErrMiss. A step may go on after
// a miss to find its other misses, so that all are loaded at once.
func (c *Cache) Get(key Key) (*Page, error) {
	p, err := c.Find(key)
	if p == nil && err == nil {
		err = fmt.Errorf("the catalog lacks %s", key)
	}
	return p, err
}

// Find is Get, but returns nil for a page that does not exist.
func (c *Cache) Find(key Key) (*Page, error) {
	p := c.pages[key]
	if p == nil || p.loading != nil {
		c.missed = append(c.missed, key)
		return nil, ErrMiss
	}
	if c.hits++; p.data == nil {
		return nil, nil
	}
	p.used = true
	return p, nil
}

// Create adds a page under a key that was never used.
func (c *Cache) Create(key Key, value []byte) *Page {
	p := c.pages[key]
	if p == nil {
		p = c.insert(key)
	}
	c.Replace(p, value)
	return p
}

// Edit returns a span of the page's value, for changing in place. No other byte
// may be changed, as only those that Edit has given out reach the devices.
func (c *Cache) Edit(p *Page, at, length int) []byte {
	c.own(p)
	c.patchBytes += int64(p.edits.changed.Add(at, length))
	return p.data[at : at+length : at+length]
}

// Extend makes the page's value longer, and is Edit for the new bytes.
func (c *Cache) Extend(p *Page, length int) []byte {
	c.own(p)
	c.setData(p, append(p.data, make([]byte, length)...))
	return c.Edit(p, len(p.data)-length, length)
}

// Replace gives the page a new value, or deletes it if that is nil.
func (c *Cache) Replace(p *Page, value []byte) {
	c.markDirty(p)
	if value == nil {
		p.edits.changed.Add(0, len(p.data)) // in case it is made again
	} else {
		c.patchBytes += int64(p.edits.changed.AddDifferences(p.data, value))
	}
	c.setData(p, value)
}

func (c *Cache) own(p *Page) {
	if c.markDirty(p); p.frozen {
		c.setData(p, slices.Clone(p.data))
	}
}

func (c *Cache) markDirty(p *Page) {
	if p.dirty() {
		return
	}
	p.edits, p.used = &edits{was: c.scale.weigh(p.key, p.data)}, true
	c.patchBytes += patchOverhead
	c.dirty = append(c.dirty, p)
	c.dirtyBytes += int64(cap(p.data)) + pageOverhead
}

// setData is for a dirty page. The memory of a frozen one counts until its point releases it.
func (c *Cache) setData(p *Page, value []byte) {
	if p.frozen {
		c.supersededBytes += int64(cap(p.data))
	} else {
		c.bytes -= int64(cap(p.data))
	}
	c.bytes += int64(cap(value))
	c.dirtyBytes += int64(cap(value) - cap(p.data))
	p.data, p.frozen = value, false
}

// Shrink lowers the limit, to make room for something else.
func (c *Cache) Shrink(bytes int64) { c.limit -= bytes }

// DirtyBytes is the memory that changed pages take. It bounds the next delta.
func (c *Cache) DirtyBytes() int64 { return c.dirtyBytes }

// PatchBytes is about the length of the next delta.
func (c *Cache) PatchBytes() int64 { return c.patchBytes }

// HeldBytes is the memory that cannot be given up before a consistency point has ended.
func (c *Cache) HeldBytes() int64 { return c.dirtyBytes + c.frozenBytes }

// Limit is the most memory that pages should take.
func (c *Cache) Limit() int64 { return c.limit }

// Lookups counts the pages that were found in memory, and those that had to be loaded.
func (c *Cache) Lookups() (hits, misses int64) { return c.hits, c.misses }

// Freeze returns the changes since it was last called. Their pages stay in
// memory until release is called, by when fetch must return the new values.
// That comes before the next call.
func (c *Cache) Freeze() (changes []Change, release func()) {
	frozen := c.dirty
	changes = make([]Change, 0, len(frozen))
	for _, p := range frozen {
		changes = append(changes, Change{Key: p.key, New: p.data, edits: p.edits})
		p.edits, p.frozen = nil, true
		p.pins++
	}
	c.dirty, c.dirtyBytes, c.patchBytes, c.frozenBytes = nil, 0, 0, c.dirtyBytes
	return changes, func() {
		for _, p := range frozen {
			p.frozen = false
		}
		c.bytes -= c.supersededBytes
		c.frozenBytes, c.supersededBytes = 0, 0
		c.unpin(frozen)
	}
}

// Try runs a step once, and returns ErrMiss rather than wait.
func (c *Cache) Try(step func() error) error {
	c.missed = c.missed[:0]
	err := step()
	if c.bytes > c.limit {
		c.evict()
	}
	return err
}

// Do runs a step until it misses no page. The lock is released while pages load.
func (c *Cache) Do(step func() error) error {
	var pinned []*Page // so that each round gets further than the last
	for {
		err := c.Try(step)
		if errors.Is(err, ErrMiss) {
			if pinned, err = c.loadMissed(pinned); err == nil {
				continue
			}
		}
		c.unpin(pinned)
		return err
	}
}

func (c *Cache) loadMissed(pinned []*Page) ([]*Page, error) {
	var mine []*Page
	var loads []*load
	own := &load{done: make(chan struct{})}
	for _, key := range c.missed {
		p := c.pages[key]
		if p == nil {
			p = c.insert(key)
			p.loading = own
			mine = append(mine, p)
			c.misses++
		} else if p.loading != nil && p.loading != own {
			loads = append(loads, p.loading)
		}
		p.pins++
		pinned = append(pinned, p)
	}
	c.lock.Unlock()
	values := make([][]byte, len(mine))
	for i := 0; i < len(mine) && own.err == nil; i++ {
		values[i], own.err = c.fetch(mine[i].key)
	}
	c.lock.Lock()
	for i, p := range mine {
		p.data, p.loading = values[i], nil
		c.bytes += int64(cap(p.data))
		if own.err != nil {
			c.remove(p)
		}
	}
	close(own.done)
	err := own.err
	if len(loads) > 0 {
		c.lock.Unlock()
		for _, l := range loads {
			<-l.done
			err = cmp.Or(err, l.err)
		}
		c.lock.Lock()
	}
	return pinned, err
}

func (c *Cache) unpin(list []*Page) {
	for _, p := range list {
		if p.pins--; p.pins == 0 && p.data == nil && !p.dirty() && c.pages[p.key] == p {
			c.remove(p)
		}
	}
}

func (c *Cache) insert(key Key) *Page {
	p := &Page{key: key, position: len(c.ring), used: true}
	c.pages[key] = p
	c.ring = append(c.ring, p)
	c.bytes += pageOverhead
	return p
}

func (c *Cache) remove(p *Page) {
	last := c.ring[len(c.ring)-1]
	c.ring[p.position], last.position = last, p.position
	c.ring[len(c.ring)-1] = nil
	c.ring = c.ring[:len(c.ring)-1]
	delete(c.pages, p.key)
	c.bytes -= int64(cap(p.data)) + pageOverhead
}

// evict is the clock algorithm, in a turn short enough to take under the lock.
func (c *Cache) evict() {
	for n := min(2*len(c.ring), 1024); n > 0 && c.bytes > c.limit && len(c.ring) > 0; n-- {
		c.hand = (c.hand + 1) % len(c.ring)
		if p := c.ring[c.hand]; p.used || p.dirty() || p.pins > 0 {
			p.used = false
		} else {
			c.remove(p)
		}
	}
}
