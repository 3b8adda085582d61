package layout

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/tree"
)

// volumeTable is all volumes, which stay in memory.
type volumeTable struct {
	byID    map[uint64]*volume
	byName  map[string]*volume // without snapshots
	sorted  []*volume          // of byName, or nil if that has changed
	deleted []*volume
	// foreign is those that are not deleted, by source, oldest first.
	foreign map[uint32][]*volume
	dirty   []*volume
}

func (t *volumeTable) load(entries []pages.Change) error {
	t.byID, t.byName, t.foreign = map[uint64]*volume{}, map[string]*volume{}, map[uint32][]*volume{}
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
	if record.Deleted && !v.record.Deleted {
		t.deleted = append(t.deleted, v)
	}
	t.listForeign(v, record)
	if record.Of != 0 {
		if err := t.listSnapshot(v, record); err != nil {
			return nil, err
		}
	} else if record.Shadow == 0 {
		t.listVolume(v, record)
	}
	v.record, v.encoded, v.tree.Region = record, slices.Clone(encoded), record.Region
	v.sizeBytes.Store(record.SizeBytes)
	v.dedups.Store(record.Objectives.Dedup)
	v.foreign.Store(record.Source != 0)
	v.throttle.Set(record.Objectives.MaxIOPS, record.Objectives.MaxBytesPerSecond)
	t.touch(v)
	return v, nil
}

func (t *volumeTable) listForeign(v *volume, record volumeRecord) {
	source := func(r volumeRecord) uint32 {
		if r.Deleted {
			return 0
		}
		return r.Source
	}
	if was, is := source(v.record), source(record); was != is && is != 0 {
		t.foreign[is] = append(t.foreign[is], v)
	} else if was != is {
		if t.foreign[was] = slices.DeleteFunc(t.foreign[was], func(other *volume) bool { return other == v }); len(t.foreign[was]) == 0 {
			delete(t.foreign, was)
		}
	}
}

func (t *volumeTable) listVolume(v *volume, record volumeRecord) {
	if t.byName[v.record.Name] == v {
		if record.Name == v.record.Name && !record.Deleted {
			return
		}
		delete(t.byName, v.record.Name)
	}
	if t.sorted = nil; !record.Deleted {
		t.byName[record.Name] = v
	}
}

// listSnapshot relies on a snapshot's ID being higher than its volume's and its elders'.
func (t *volumeTable) listSnapshot(s *volume, record volumeRecord) error {
	switch v := t.byID[record.Of]; {
	case record.Deleted && s.parent != nil:
		delete(s.parent.snapshotNames, record.Name)
		s.parent.snapshots = slices.DeleteFunc(s.parent.snapshots, func(other *volume) bool { return other == s })
	case record.Deleted || s.parent != nil:
	case v == nil:
		return fmt.Errorf("snapshot %d is of volume %d, which does not exist", s.id, record.Of)
	default:
		if v.snapshotNames == nil {
			v.snapshotNames = map[string]*volume{}
		}
		s.parent, v.snapshots, v.snapshotNames[record.Name] = v, append(v.snapshots, s), s
	}
	return nil
}

// inOrder lists the volumes by name, in a slice of the caller's own.
func (t *volumeTable) inOrder() []*volume {
	if t.sorted == nil {
		t.sorted = slices.SortedFunc(maps.Values(t.byName), func(a, b *volume) int { return cmp.Compare(a.record.Name, b.record.Name) })
	}
	return slices.Clone(t.sorted)
}

func (t *volumeTable) swapTrees(a, b *volume) {
	a.tree.Root, b.tree.Root = b.tree.Root, a.tree.Root
	t.touch(a)
	t.touch(b)
}

func (t *volumeTable) findSnapshot(name string) (*volume, error) {
	volumeName, snapshotName, err := splitSnapshotName(name)
	if err != nil {
		return nil, err
	}
	v, err := t.find(volumeName)
	if err != nil {
		return nil, err
	}
	if s := v.snapshotNames[snapshotName]; s != nil {
		return s, nil
	}
	return nil, refuse(ErrNotFound, "there is no snapshot %.130q: `slabd snapshot list %s` shows those there are", name, volumeName)
}

// findAny finds a volume or a snapshot.
func (t *volumeTable) findAny(name string) (*volume, error) {
	if strings.Contains(name, "@") {
		return t.findSnapshot(name)
	}
	return t.find(name)
}

func (t *volumeTable) find(name string) (*volume, error) {
	if v := t.byName[name]; v != nil {
		return v, nil
	}
	if strings.Contains(name, "@") {
		return nil, refuse(ErrInvalid, "%.130q names a snapshot, and this takes a volume: see `slabd snapshot --help`", name)
	}
	return nil, refuse(ErrNotFound, "there is no volume %.80q: `slabd volume list` shows those there are", name)
}

func (t *volumeTable) nextDeleted() *volume {
	for _, v := range t.deleted {
		if v.holds == 0 {
			return v
		}
	}
	return nil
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
	if v.changes++; !v.dirty {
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
