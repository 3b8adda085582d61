package layout

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/slabd/slabd/layout/internal/archive"
	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/layout/internal/tree"
)

// archivedVolume is the record of a volume in a backup's stream.
type archivedVolume struct {
	ID uint64 `json:"id"`
	// Family is the name of the volume, or of a snapshot's.
	Family string       `json:"family"`
	Record volumeRecord `json:"record"`
	// These two are the family's.
	Objectives Objectives `json:"objectives"`
	Shares     bool       `json:"shares,omitempty"`
}

// backupWriter writes the stream of held trees whose blocks are all in an account.
type backupWriter struct {
	pool    *Pool
	ctx     context.Context
	spec    BackupSpec
	summary *BackupSummary
	out     *archive.Writer
	shadows map[uint32]*volume // by source
	// These two are what the group has named so far.
	// A chunk has the slots that its record lists, or nil if that is all.
	chunks  map[pointer.ID]*slotSet
	objects map[slab.ID]bool
	counted map[slab.ID]bool
	blocks  []archive.Block
}

func (w *backupWriter) writeGroup(group []captured) error {
	w.out.Add(archive.KindGroup, nil)
	w.chunks, w.objects = map[pointer.ID]*slotSet{}, map[slab.ID]bool{}
	for i, c := range group {
		owner := group[i+slices.IndexFunc(group[i:], func(later captured) bool { return later.record.Of == 0 })].record
		base := i - 1
		if i == 0 || group[base].record.Of == 0 { // It is the first of its family.
			base = slices.IndexFunc(group[:i], func(earlier captured) bool { return earlier.id == owner.Origin })
		}
		stored := c.record
		stored.Source, stored.Region = 0, 0
		record, err := json.Marshal(archivedVolume{c.id, owner.Name, stored, owner.Objectives, owner.Shares})
		if err != nil {
			return err
		}
		w.out.Volume(base+1, record)
		from := captured{volume: new(volume)}
		if base >= 0 {
			from = group[base]
		}
		if err := w.writeChanges(from, c); err != nil {
			return fmt.Errorf("volume %q: %w", owner.Name, err)
		}
	}
	return nil
}

// writeChanges writes the pointers of a volume that differ from another's.
func (w *backupWriter) writeChanges(from, v captured) error {
	p := w.pool
	for at := int64(0); at < tree.MaxBlocks; {
		err := p.doBounded(func() error {
			first, err := p.forest.SkipShared(&from.tree, &v.tree, at)
			if at = first; at == tree.MaxBlocks || err != nil {
				return err
			}
			old, oldErr := p.findShadowed(&from.tree, w.shadows[from.record.Source], at)
			now, err := p.findShadowed(&v.tree, w.shadows[v.record.Source], at)
			if err = cmp.Or(oldErr, err); err != nil {
				return err
			}
			if now.uniform {
				w.out.Span(tree.Span{Start: at, End: now.end}, now.at(at).Kind)
			} else if err := w.writeRange(old, now, at); err != nil {
				return err
			}
			at = now.end
			return nil
		})
		if err = cmp.Or(err, w.out.Flush(256<<10), w.ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

// writeRange is a step that writes what differs in a range.
func (w *backupWriter) writeRange(old, now shadowed, first int64) (missed error) {
	p := w.pool
	w.blocks = w.blocks[:0]
	for at := first; at < now.end; at++ {
		to := now.at(at)
		if to == old.at(at) {
			continue
		}
		if w.blocks = append(w.blocks, archive.Block{At: at, To: to}); to.Kind != pointer.Block {
			continue
		}
		entry, err := p.chunks.Entry(to.ID)
		if err != nil {
			missed = err
			continue
		}
		row, _ := entry.Row(to.Slot)
		if _, ok := p.copyIn(entry, row, w.spec.Account); !ok || !w.chunks[to.ID].has(to.Slot) {
			return fmt.Errorf("the block at %d is lost: overwrite or trim what `slabd status` lists", at*blockBytes)
		}
	}
	if missed != nil || len(w.blocks) == 0 {
		return missed
	}
	for _, b := range w.blocks {
		if _, named := w.chunks[b.To.ID]; b.To.Kind == pointer.Block && !named {
			w.writeChunk(b.To.ID)
		}
	}
	w.out.Blocks(w.blocks)
	return nil
}

func (w *backupWriter) writeChunk(id pointer.ID) {
	p := w.pool
	entry, _ := p.chunks.Entry(id) // It is fetched.
	c := archive.Chunk{ID: id, Volume: entry.Volume()}
	copies := make([]chunkmap.Copy, entry.Rows())
	for row := range entry.Rows() {
		var ok bool
		if entry.Refs(row) > 0 {
			copies[row], ok = p.copyIn(entry, row, w.spec.Account)
		}
		if ok {
			w.writeObject(p.chunks.Slabs.Get(copies[row].Slab))
			c.Rows = append(c.Rows, chunkmap.Row{Slot: entry.Slot(row), Copies: copies[row:]})
		}
	}
	if w.chunks[id] = nil; len(c.Rows) < entry.Live() {
		w.chunks[id] = new(slotSet)
		for _, r := range c.Rows {
			w.chunks[id].add(r.Slot)
		}
	}
	w.out.Chunk(c)
}

func (w *backupWriter) writeObject(s *chunkmap.Slab) {
	if w.objects[s.ID] {
		return
	}
	w.objects[s.ID] = true
	w.pool.markForBackup(s, w.spec.Number)
	w.out.Object(s)
	w.summary.count(s, &w.counted)
}

func (b *BackupSummary) count(s *chunkmap.Slab, counted *map[slab.ID]bool) (first bool) {
	if *counted == nil {
		*counted = map[slab.ID]bool{}
	}
	if first = !(*counted)[s.ID]; first {
		(*counted)[s.ID], b.Objects, b.ObjectBytes = true, b.Objects+1, b.ObjectBytes+s.Object.SizeBytes
	}
	return first
}
