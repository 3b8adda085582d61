package layout

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/slabd/slabd/layout/internal/tree"
)

// maxAtOnce is the most snapshots that one step takes or deletes, so that its ops fit any journal.
const maxAtOnce = 128

// SnapshotInfo describes a snapshot.
type SnapshotInfo struct {
	// Name is VOLUME@SNAPSHOT.
	Name, UUID             string
	SizeBytes, MappedBytes int64
	Attached               int
	Created                time.Time
	// Scheduled snapshots were taken by a schedule, which also deletes them.
	Scheduled bool
}

func (s *volume) snapshotInfo() SnapshotInfo {
	return SnapshotInfo{
		Name: s.name(), UUID: s.record.UUID, SizeBytes: s.record.SizeBytes, MappedBytes: s.tree.Root.Mapped() * blockBytes,
		Attached: s.attached, Created: s.record.Created, Scheduled: s.record.Scheduled,
	}
}

// Snapshots lists the snapshots of a volume, oldest first, or with no name those of all volumes.
func (p *Pool) Snapshots(volumeName string) ([]SnapshotInfo, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	volumes := p.volumes.inOrder()
	if volumeName != "" {
		v, err := p.volumes.find(volumeName)
		if err != nil {
			return nil, err
		}
		volumes = []*volume{v}
	}
	list := []SnapshotInfo{}
	for _, v := range volumes {
		for _, s := range v.snapshots {
			list = append(list, s.snapshotInfo())
		}
	}
	return list, nil
}

func splitSnapshotName(name string) (volumeName, snapshotName string, err error) {
	volumeName, snapshotName, ok := strings.Cut(name, "@")
	if !ok {
		return "", "", refuse(ErrInvalid, "%.130q names no snapshot: write VOLUME@SNAPSHOT", name)
	}
	return volumeName, snapshotName, nil
}

// CreateSnapshots takes snapshots, each named VOLUME@SNAPSHOT, at one instant:
// all of them or none. They hold every write that was answered before.
func (p *Pool) CreateSnapshots(names []string) (created []SnapshotInfo, err error) {
	if len(names) == 0 || len(names) > maxAtOnce {
		return nil, refuse(ErrInvalid, "1 to %d snapshots can be taken at once, not %d", maxAtOnce, len(names))
	}
	err = p.administer(func() error {
		volumes := make([]*volume, len(names))
		for i, name := range names {
			if slices.Contains(names[:i], name) {
				return refuse(ErrInvalid, "snapshot %q is named twice", name)
			}
			if volumes[i], err = p.admitSnapshot(name, len(names)); err != nil {
				return err
			}
		}
		for i, v := range volumes {
			s, err := p.takeSnapshot(v, names[i][len(v.record.Name)+1:], false)
			if err != nil {
				return err
			}
			created = append(created, s.snapshotInfo())
		}
		return nil
	})
	return created, err
}

// admitSnapshot checks that a snapshot, one of count, can be taken in this step.
func (p *Pool) admitSnapshot(name string, count int) (*volume, error) {
	volumeName, snapshotName, err := splitSnapshotName(name)
	if err != nil {
		return nil, err
	}
	v, err := p.volumes.find(volumeName)
	if err != nil {
		return nil, err
	}
	if err := CheckName(snapshotName); err != nil {
		return nil, err
	}
	if v.snapshotNames[snapshotName] != nil {
		return nil, refuse(ErrExists, "snapshot %q exists already: choose another name", name)
	}
	if err := p.admitVolumes(count); err != nil {
		return nil, err
	}
	return v, p.forest.FetchRoot(&v.tree)
}

func (p *Pool) takeSnapshot(v *volume, name string, scheduled bool) (*volume, error) {
	return p.copyVolume(v, volumeRecord{Name: name, Of: v.id, Scheduled: scheduled})
}

// copyVolume makes a volume that shares the whole tree of another, whose root the step has fetched.
func (p *Pool) copyVolume(from *volume, record volumeRecord) (*volume, error) {
	record.SizeBytes, record.SectorBytes = from.record.SizeBytes, from.record.SectorBytes
	record.Source, record.Region = from.record.Source, cmp.Or(record.Region, from.record.Region)
	v, err := p.addVolume(record)
	if err == nil {
		v.tree.Root = p.forest.Share(&from.tree)
		p.journal.logPair(opShare, v, from)
	}
	return v, err
}

// Clone makes a writable volume that begins as a snapshot is. It has the
// objectives of the snapshot's volume, but for the changes, and does not depend on either.
func (p *Pool) Clone(snapshot, name string, changes ObjectiveChanges) (info VolumeInfo, err error) {
	if err := CheckName(name); err != nil {
		return info, err
	}
	defer p.background.upkeep.kick()
	err = p.administer(func() error {
		s, err := p.volumes.findSnapshot(snapshot)
		if err != nil {
			return err
		}
		if err := p.admitName(name); err != nil {
			return err
		}
		if err := p.forest.FetchRoot(&s.tree); err != nil {
			return err
		}
		origin := s.parent.record
		record := volumeRecord{
			Name: name, Origin: s.id, Shares: true,
			Objectives: origin.Objectives, Region: origin.Region, Unsettled: origin.Unsettled,
		}
		if err := p.setObjectives(&record, changes.applyTo(origin.Objectives), true); err != nil {
			return err
		}
		if changes.Tiering == nil {
			record.HeldUntil = origin.HeldUntil
		}
		if origin.Objectives.Tiering == TieringSnapshotOnly || !record.HeldUntil.Equal(origin.HeldUntil) {
			record.Unsettled++
		}
		if err := p.noteShared(s); err != nil {
			return err
		}
		v, err := p.copyVolume(s, record)
		if err == nil {
			info = p.volumeInfo(v)
		}
		return err
	})
	return info, err
}

// Rollback gives a volume the contents and the size of one of its snapshots.
// All snapshots stay, newer ones too. No host may be attached to the volume.
func (p *Pool) Rollback(snapshot string) error {
	defer p.background.moves.kick()
	return p.administer(func() error {
		s, err := p.volumes.findSnapshot(snapshot)
		if err != nil {
			return err
		}
		v := s.parent
		if err := v.checkDetached(); err != nil {
			return err
		}
		if err := p.forest.FetchRoot(&s.tree); err != nil {
			return err
		}
		// The old tree goes the way of any deleted volume's.
		old, err := p.copyVolume(s, volumeRecord{Name: v.record.Name, Deleted: true})
		if err != nil {
			return err
		}
		p.volumes.swapTrees(v, old)
		p.journal.logPair(opSwap, v, old)
		record := v.record
		if record.SizeBytes = s.record.SizeBytes; record.Objectives.Tiering == TieringSnapshotOnly {
			record.Unsettled++ // What is live again is recalled.
		}
		_, err = p.saveVolume(v.id, record)
		p.startUpkeep(v)
		return err
	})
}

// Change is a span in which two snapshots differ.
type Change struct{ Offset, Length int64 }

// Diff lists, from an offset on, where two snapshots differ, to 4 KiB. A block
// that was written again differs, even with the same bytes. If there are more
// than about limit changes, next is the offset to go on from, and otherwise 0.
func (p *Pool) Diff(a, b string, offset int64, limit int) (changes []Change, next int64, err error) {
	var sides [2]*Disk
	for i, name := range [...]string{a, b} {
		if _, _, err := splitSnapshotName(name); err != nil {
			return nil, 0, err
		}
		if sides[i], err = p.Attach(name); err != nil {
			return nil, 0, err
		}
		defer sides[i].release()
	}
	if locked(p, func() bool {
		a, b := sides[0].volume.record.Source, sides[1].volume.record.Source
		return a != b && a != 0 && b != 0
	}) {
		return nil, 0, refuse(ErrInvalid, "%s and %s lie over different foreign sources, so they have nothing in common", a, b)
	}
	size := max(sides[0].Size(), sides[1].Size())
	var spans []tree.Span
	at := max(offset, 0) / blockBytes
	for at*blockBytes < size && len(spans) <= max(limit, 1) {
		err := p.do(func() (err error) {
			spans, at, err = p.forest.Diff(spans, &sides[0].volume.tree, &sides[1].volume.tree, at)
			return err
		})
		if err != nil {
			return nil, 0, err
		}
	}
	if at*blockBytes < size { // The last span may go on, so it is left to the next call.
		spans, next = spans[:len(spans)-1], spans[len(spans)-1].Start*blockBytes
	}
	for _, s := range spans {
		changes = append(changes, Change{s.Start * blockBytes, min(s.End*blockBytes, size) - s.Start*blockBytes})
	}
	return changes, next, nil
}
