package layout

import (
	"bytes"
	"cmp"
	"errors"
	"sync"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/layout/internal/tree"
)

var (
	zeros      block
	errChanged = errors.New("the blocks changed meanwhile")
)

// piece is consecutive blocks, in one range or two, that one step puts into a
// volume. So a piece is atomic, to readers and across a crash.
type piece struct {
	first   int64
	entries []entry
	terms
	pointers []pointer.Pointer
}

// entry is one block of a piece. With neither data nor a pointer, it is a hole.
type entry struct {
	data     *block
	checksum uint64
	// to is a pointer to use instead of storing data, if its slot still lives.
	to pointer.Pointer
	// repeats, if not 0, says how many entries back is one whose slot this shares.
	repeats int
}

func (e *entry) stores() bool { return e.data != nil && e.to.Kind != pointer.Block }

func (e *entry) dropData() {
	if e.data != nil {
		blockPool.Put(e.data)
		e.data = nil
	}
}

// terms are the conditions of a write.
type terms struct {
	// expected, if set, is the pointers that the blocks must still have.
	expected []pointer.Pointer
	// forTrim lets a write go a little past the capacity.
	forTrim bool
	// forUpkeep marks a write that changes no byte. It is laid end to end in one chunk.
	forUpkeep bool
	// cold has the blocks go to HDD, if there is one.
	cold bool
	// destages is the source's count when the expected pointers were seen. After
	// another, a foreign one may look the same and stand for other bytes.
	destages uint64
}

var pieces = sync.Pool{New: func() any { return new(piece) }}

func newPiece(first int64, t terms) *piece {
	w := pieces.Get().(*piece)
	w.first, w.terms = first, t
	return w
}

// recycle frees the piece, and the data that was not staged.
func (w *piece) recycle() {
	for _, e := range w.entries {
		e.dropData()
	}
	clear(w.entries)
	w.entries, w.terms = w.entries[:0], terms{}
	pieces.Put(w)
}

// add copies and checksums whole blocks.
func (w *piece) add(b []byte) {
	for ; len(b) > 0; b = b[blockBytes:] {
		var e entry
		if !bytes.Equal(b[:blockBytes], zeros[:]) {
			e.data = newBlock()
			copy(e.data[:], b)
			e.checksum = slab.Checksum(e.data[:])
		}
		w.entries = append(w.entries, e)
	}
}

// part is the entries of a piece that lie in one range.
type part struct {
	first   int64
	entries []entry
	path    tree.Path
	writer  writer
}

func (w *piece) parts(into *[2]part) []part {
	n := min(len(w.entries), int(tree.RangeBlocks-w.first%tree.RangeBlocks))
	into[0], into[1] = part{first: w.first, entries: w.entries[:n]}, part{first: w.first + int64(n), entries: w.entries[n:]}
	if n == len(w.entries) {
		return into[:1]
	}
	return into[:]
}

// put is the step that writes a piece.
func (p *Pool) put(v *volume, w *piece) error {
	if v.record.Deleted {
		return errDeleted
	}
	var room [2]part
	parts := w.parts(&room)
	stored, err := p.confirmShares(w)
	if err != nil {
		return err
	}
	if err := p.admit(stored); err != nil {
		return err
	}
	b := p.budget()
	w.pointers = w.pointers[:0]
	if w.expected != nil || stored == 0 || b.spare < int64(stored)*chunkmap.Cost(blockBytes) {
		if done, err := p.examine(v, w, parts, stored, b); done || err != nil {
			return err
		}
	}
	if err := p.admitBlocks(stored, b); err != nil {
		return err
	}
	p.volumes.touch(v)
	for i := range parts {
		if err := p.prepare(v, &parts[i], w.cold); err != nil {
			return err
		}
	}

	// Nothing can fail from here on. All new references come before any release,
	// as a block may be about to share a slot that another gives up.
	if open := p.stage.open[parts[0].writer]; w.forUpkeep && open != nil && len(open.slots)+stored > p.sizes().chunkSlots {
		p.stage.seal(open)
	}
	for i := range parts {
		for n := range parts[i].entries {
			w.pointers = append(w.pointers, p.reference(v, w, &parts[i], n))
		}
	}
	for i := range parts {
		parts[i].path.Set(w.pointers[parts[i].first-w.first:][:len(parts[i].entries)])
		if !w.forUpkeep && p.floorOf(v.record.Objectives) > 0 {
			v.upkeep.noteWrite(parts[i].first)
		}
	}
	p.journal.logWrite(v, w.first, w.pointers)
	p.sealIfCrowded()
	return nil
}

// confirmShares drops the pointers of a piece whose slots have died, and counts
// the blocks that it stores.
func (p *Pool) confirmShares(w *piece) (stored int, missed error) {
	for i := range w.entries {
		e := &w.entries[i]
		if e.to.Kind == pointer.Block {
			switch location, err := p.chunks.Probe(e.to); {
			case err != nil:
				missed = err
			case location.Refs == 0 && e.data == nil:
				return 0, errChanged
			case location.Refs == 0:
				e.to = pointer.Pointer{}
			}
		}
		if e.stores() {
			stored++
		}
	}
	return stored, missed
}

// prepare makes a part's pages the volume's own, and fetches what writing it needs.
func (p *Pool) prepare(v *volume, pt *part, cold bool) (err error) {
	if pt.path, err = p.forest.Own(&v.tree, pt.first, tree.Range); err != nil {
		return err
	}
	owner := cmp.Or(v.parent, v)
	if region := pt.path.Region(); region != owner.tree.Region && p.regions.get(region).objectives != owner.record.Objectives.placing() {
		pt.path.Assign(owner.tree.Region)
	}
	pt.writer = writer{owner.id, pt.path.Region(), cold}
	if open := p.stage.open[pt.writer]; open != nil {
		_, err = p.chunks.Entry(open.id)
	}
	return errors.Join(err, pt.path.Fetch(len(pt.entries)))
}

// reference counts one more reference to the slot for an entry, staging its data if need be.
func (p *Pool) reference(v *volume, w *piece, pt *part, n int) pointer.Pointer {
	e, dedup := &pt.entries[n], v.record.Objectives.Dedup
	if e.repeats > 0 {
		e.to = w.pointers[len(w.pointers)-e.repeats]
	} else if e.stores() && dedup && !w.forUpkeep {
		e.to = p.stagedTwin(v, e)
	}
	if !e.stores() {
		if e.to.Kind == pointer.Block {
			p.chunks.Share(e.to)
		}
		return e.to
	}
	to := p.stageBlock(pt.writer, stagedSlot{e.data, pt.first + int64(n), e.checksum})
	if e.data = nil; dedup {
		p.twins().Add(to)
	}
	return to
}

// examine looks at what a piece would replace, for the writes whose fate
// depends on that. In a full pool, one may go ahead if it frees as much as it takes.
func (p *Pool) examine(v *volume, w *piece, parts []part, stored int, b budget) (done bool, err error) {
	growth := int64(stored) * chunkmap.Cost(blockBytes)
	fits := growth <= b.spare || (w.forTrim || stored == 0) && p.mayGrow(b)
	needsPages, done := false, true
	for i := range parts {
		pt := &parts[i]
		stretch, err := p.forest.Find(&v.tree, pt.first)
		if err != nil {
			return false, err
		}
		needsPages = needsPages || stretch.Shared || stretch.Uniform()
		for n, e := range pt.entries {
			at := pt.first + int64(n)
			old := stretch.At(at)
			if w.expected != nil && (old != w.expected[at-w.first] || old.Kind == pointer.Foreign && !w.forUpkeep && w.destages != p.destagesOf(v)) {
				return false, errChanged
			}
			done = done && !e.stores() && old == e.to
			if !fits && old.Kind == pointer.Block && old != e.to {
				location, err := p.chunks.Locate(old)
				if err != nil {
					return false, err
				}
				if location.Refs == 1 {
					growth -= location.StoredBytes() + slab.SlotBytes
				}
			}
		}
	}
	if !done && !fits && (needsPages || growth > max(b.spare, 0)) {
		return false, lacksCapacity
	}
	return done, nil
}
