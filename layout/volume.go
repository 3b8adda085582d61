package layout

import (
	"encoding/json"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/tree"
)

// volumeRecord is what is stored of a volume, as JSON, after its root pointer.
type volumeRecord struct {
	Name        string    `json:"name"`
	UUID        string    `json:"uuid"`
	SizeBytes   int64     `json:"size_bytes"`
	SectorBytes int       `json:"sector_bytes"`
	Created     time.Time `json:"created"`
	// Region is where the volume's new extents go.
	Region uint32 `json:"region"`
	// Deleted volumes are seen by nobody, and go when their trees are empty.
	Deleted bool `json:"deleted,omitempty"`
}

type volume struct {
	id      uint64
	record  volumeRecord
	encoded []byte // of record
	tree    tree.Tree
	// sizeBytes is the record's, for use without the lock.
	sizeBytes atomic.Int64

	attached int
	// shrinking keeps hosts off.
	shrinking bool
	deleting  struct{ next, totalBytes int64 }

	saved          []byte // the catalog's entry
	dirty, dropped bool
}

// volumeTable is all volumes, which stay in memory.
type volumeTable struct {
	byID    map[uint64]*volume
	byName  map[string]*volume
	deleted []*volume
	dirty   []*volume
}

func (t *volumeTable) load(entries []pages.Change) error {
	t.byID, t.byName = map[uint64]*volume{}, map[string]*volume{}
	for _, e := range entries {
		if len(e.New) < pointer.Bytes {
			return fmt.Errorf("%s is cut short", e.Key)
		}
		v := &volume{id: e.Key.ID, tree: tree.Tree{Root: pointer.Decode(e.New)}, saved: e.New}
		t.byID[v.id] = v
		if _, err := t.put(v.id, e.New[pointer.Bytes:]); err != nil {
			return err
		}
		v.dirty = false
	}
	t.dirty = nil
	return nil
}

// put gives a volume a new record, and makes the volume if it is new.
func (t *volumeTable) put(id uint64, encoded []byte) (*volume, error) {
	var record volumeRecord
	if err := json.Unmarshal(encoded, &record); err != nil {
		return nil, fmt.Errorf("volume %d: %w", id, err)
	}
	v := t.byID[id]
	if v == nil {
		v = &volume{id: id}
		t.byID[id] = v
	}
	if t.byName[v.record.Name] == v {
		delete(t.byName, v.record.Name)
	}
	if !record.Deleted {
		t.byName[record.Name] = v
	} else if !v.record.Deleted {
		v.deleting.totalBytes = v.tree.Root.Mapped() * blockBytes
		t.deleted = append(t.deleted, v)
	}
	v.record, v.encoded, v.tree.Region = record, slices.Clone(encoded), record.Region
	v.sizeBytes.Store(record.SizeBytes)
	t.touch(v)
	return v, nil
}

func (t *volumeTable) find(name string) (*volume, error) {
	if v := t.byName[name]; v != nil {
		return v, nil
	}
	return nil, refuse(ErrNotFound, "there is no volume %q: `slabd volume list` shows those there are", name)
}

func (t *volumeTable) nextDeleted() *volume {
	if len(t.deleted) == 0 {
		return nil
	}
	return t.deleted[0]
}

// drop removes a deleted volume whose tree is empty.
func (t *volumeTable) drop(v *volume) {
	delete(t.byID, v.id)
	t.deleted = slices.DeleteFunc(t.deleted, func(other *volume) bool { return other == v })
	v.dropped = true
	t.touch(v)
}

// touch notes that a volume's record or root may have changed.
func (t *volumeTable) touch(v *volume) {
	if !v.dirty {
		v.dirty = true
		t.dirty = append(t.dirty, v)
	}
}

// freeze appends the changes since it was last called.
func (t *volumeTable) freeze(changes []pages.Change) []pages.Change {
	for _, v := range t.dirty {
		var entry []byte
		if !v.dropped {
			entry = append(v.tree.Root.Append(nil), v.encoded...)
		}
		changes = append(changes, pages.Change{Key: pages.Key{Kind: pages.Volume, ID: v.id}, Old: v.saved, New: entry})
		v.saved, v.dirty = entry, false
	}
	t.dirty = nil
	return changes
}

// saveVolume gives a volume a new record, and journals that.
func (p *Pool) saveVolume(id uint64, record volumeRecord) (*volume, error) {
	encoded, err := json.Marshal(record)
	if err != nil {
		return nil, err
	}
	v, err := p.volumes.put(id, encoded)
	if err == nil {
		p.journal.logVolume(v)
	}
	return v, err
}
