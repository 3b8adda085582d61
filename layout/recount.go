package layout

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/layout/internal/tree"
	"github.com/slabd/slabd/raid"
)

// target is what a pointer claims: a page of some level with so many mapped
// blocks, or a slot with some checksum.
type target struct {
	pointer.Pointer
	level tree.Level
}

func (t target) String() string {
	if t.Kind == pointer.Page {
		return fmt.Sprintf("tree page %s (level %d, %d blocks)", t.ID, t.level, t.Value)
	}
	return fmt.Sprintf("slot %d of chunk %s (checksum %016x)", t.Slot, t.ID, t.Value)
}

// tally balances pointers against reference counts in fixed memory. Each pointer
// adds a hash of its target to a bucket, and each target takes its hash away
// once for every reference that it claims. So a bucket that does not come to
// zero holds a fault, and a second pass counts the targets in it one by one.
type tally struct {
	buckets  [1 << 16]uint64
	suspects map[uint16]bool
	exact    map[target]int64
}

func (t *tally) add(to target, n int64) {
	var b [pointer.Bytes + 8]byte
	to.Put(b[:])
	binary.LittleEndian.PutUint64(b[pointer.Bytes:], uint64(to.level))
	hash := xxh3.Hash128(b[:])
	t.buckets[uint16(hash.Hi)] += (hash.Lo | 1) * uint64(n)
	if t.suspects[uint16(hash.Hi)] {
		if t.exact[to] += n; t.exact[to] == 0 {
			delete(t.exact, to)
		}
	}
}

// recount checks every reference count, mapped count and pointer checksum.
func (c *checker) recount() error {
	if err := c.count(); err != nil {
		return err
	}
	t := &c.tally
	t.suspects, t.exact = map[uint16]bool{}, map[target]int64{}
	for i, sum := range t.buckets {
		if sum != 0 && len(t.suspects) < 32 {
			t.suspects[uint16(i)] = true
		}
	}
	if len(t.suspects) == 0 {
		return nil
	}
	known := len(c.report.Problems)
	if err := c.count(); err != nil {
		return err
	}
	c.report.Problems = c.report.Problems[:known] // The second pass repeats the first's.
	var faults []string
	for to, n := range t.exact {
		faults = append(faults, fmt.Sprintf("%s: pointers to it less its reference count come to %+d", to, n))
	}
	for _, fault := range slices.Sorted(slices.Values(faults)) {
		c.problem("%s", fault)
	}
	return nil
}

func (c *checker) count() error {
	for _, v := range c.pool.volumes.byID {
		c.countPointer(v.tree.Root, tree.Top+1)
	}
	c.extents, c.inObjects, c.remote = map[uint32]int64{}, map[slab.ID]int64{}, map[pointer.ID]*slotSet{}
	if err := c.eachPage(pages.Chunk, c.countChunk); err != nil {
		return err
	}
	for _, s := range c.pool.chunks.Slabs.Objects() {
		if s.Live() != c.inObjects[s.ID] {
			c.problem("object %d is listed with %d live bytes, and has %d", s.ID, s.Live(), c.inObjects[s.ID])
		}
	}
	if err := c.eachPage(pages.Tree, c.countNode); err != nil {
		return err
	}
	for _, r := range c.pool.regions.all {
		if r.extents != c.extents[r.id] {
			c.problem("region %d is listed with %d extents, and has %d", r.id, r.extents, c.extents[r.id])
		}
	}
	for _, s := range c.pool.chunks.Slabs.All() {
		if err := c.countSlab(s); err != nil {
			return err
		}
	}
	return nil
}

// eachPage visits the pages of a kind as they are after the journal.
func (c *checker) eachPage(kind pages.Kind, visit func(id pointer.ID, value []byte)) error {
	scans := 0
	err := c.pool.catalog.Scan(kind, func() { scans++ }, func(key pages.Key, value []byte) error {
		if _, replayed := c.replayed[key]; !replayed {
			visit(pointer.ID{Origin: key.Origin, Number: key.ID}, value)
		}
		return c.ctx.Err()
	})
	if scans > 1 {
		return errors.New("the index was damaged during the check: check the disk that it is on")
	}
	for key, value := range c.replayed {
		if key.Kind == kind && value != nil {
			visit(pointer.ID{Origin: key.Origin, Number: key.ID}, value)
		}
	}
	return err
}

func (c *checker) countPointer(to pointer.Pointer, from tree.Level) {
	switch {
	case to.Kind == pointer.Page && from > tree.Range:
		c.tally.add(target{to, from - 1}, +1)
	case to.Kind == pointer.Block && from == tree.Range:
		if set := c.remote[to.ID]; set != nil && to.Slot < pointer.MaxSlots && set.has(to.Slot) {
			to.Value = 0
		}
		c.tally.add(target{Pointer: to}, +1)
	case to.Kind > pointer.Zero && to.Kind != pointer.Foreign:
		c.problem("a pointer of kind %d stands at level %d", to.Kind, from)
	}
}

func (c *checker) countNode(id pointer.ID, value []byte) {
	node := tree.Node(value)
	if !node.WellFormed() || node.Refs() == 0 {
		c.problem("tree page %s is malformed or has no references", id)
		return
	}
	self := target{pointer.Pointer{Kind: pointer.Page, ID: id}, node.Level()}
	for i := range node.Len() {
		c.countPointer(node.At(i), node.Level())
		self.Value += uint64(node.At(i).Mapped())
	}
	c.tally.add(self, -int64(node.Refs()))
	if node.Level() == tree.Extent {
		c.extents[node.Region()]++
	}
}

func (c *checker) countChunk(id pointer.ID, value []byte) {
	entry := chunkmap.Entry(value)
	if !entry.WellFormed() {
		c.problem("chunk %s is malformed", id)
		return
	}
	live, staged := 0, c.pool.stage.byID[id]
	for row := range entry.Rows() {
		if entry.Refs(row) == 0 {
			continue
		}
		live++
		if staged != nil && row < len(staged.slots) {
			c.countSlot(id, entry, slab.Slot{Number: entry.Slot(row), Checksum: staged.slots[row].checksum})
		} else {
			c.countCopies(id, entry, row)
		}
	}
	if live != entry.Live() || live == 0 && staged == nil {
		c.problem("chunk %s is listed with %d live slots, and has %d", id, entry.Live(), live)
	}
}

// countCopies counts a slot for the objects that have it. If it is in the cloud
// alone, no checksum is at hand, so its pointers are counted without theirs.
func (c *checker) countCopies(id pointer.ID, entry chunkmap.Entry, row int) {
	n := 0
	for there := range entry.Copies(row) {
		switch s := c.pool.chunks.Slabs.Get(there.Slab); {
		case s == nil || s.Object == nil && n > 0:
			c.problem("slot %d of chunk %s has a copy in slab %d, which is gone or out of order", entry.Slot(row), id, there.Slab)
		case s.Object != nil:
			if c.inObjects[s.ID] += blockBytes; n == 0 {
				c.remote[id] = cmp.Or(c.remote[id], new(slotSet))
				c.remote[id].add(entry.Slot(row))
				c.countSlot(id, entry, slab.Slot{Number: entry.Slot(row)})
			}
		}
		n++
	}
	if n == 0 {
		c.problem("slot %d of chunk %s is in no slab", entry.Slot(row), id)
	}
}

func (c *checker) countSlot(id pointer.ID, entry chunkmap.Entry, slot slab.Slot) {
	row, _ := entry.Row(slot.Number)
	to := pointer.Pointer{Kind: pointer.Block, ID: id, Slot: slot.Number, Value: slot.Checksum}
	c.tally.add(target{Pointer: to}, -int64(entry.Refs(row)))
}

// countSlab counts slots with the checksums in the slab's header, against which
// their blocks were verified. So a pointer balances only if it would read.
func (c *checker) countSlab(s *chunkmap.Slab) error {
	chunks, err := c.pool.liveChunks(s)
	if errors.Is(err, raid.ErrCorrupt) {
		return nil // Reported already.
	}
	for i := 0; i < len(chunks) && err == nil; i++ {
		err = c.pool.do(func() error {
			entry, err := c.pool.chunks.Entry(chunks[i].ID)
			for n := 0; n < len(chunks[i].Slots) && entry != nil; n++ {
				c.countSlot(chunks[i].ID, entry, chunks[i].Slots[n])
			}
			return err
		})
	}
	return errors.Join(err, c.ctx.Err())
}
