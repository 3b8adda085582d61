package layout

import (
	"cmp"
	"slices"
	"strings"
	"time"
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
