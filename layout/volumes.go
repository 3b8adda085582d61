package layout

import (
	"cmp"
	"time"

	"github.com/slabd/slabd/layout/internal/tree"
)

const (
	maxVolumes     = 1 << 16
	maxVolumeBytes = tree.MaxBlocks * blockBytes
)

// VolumeSpec describes a new volume.
type VolumeSpec struct {
	Name      string
	SizeBytes int64
	// SectorBytes is 512, the default, or 4096.
	SectorBytes int
	// Objectives changes the defaults: tiering auto, and compression.
	Objectives ObjectiveChanges
}

// Check reports why no pool would take the volume.
func (s VolumeSpec) Check() error {
	if err := CheckName(s.Name); err != nil {
		return err
	}
	sector := int64(cmp.Or(s.SectorBytes, 512))
	switch {
	case sector != 512 && sector != blockBytes:
		return refuse(ErrInvalid, "volume %q: a sector has 512 or 4096 bytes, not %d", s.Name, sector)
	case s.SizeBytes <= 0 || s.SizeBytes > maxVolumeBytes:
		return refuse(ErrInvalid, "volume %q: the size must be from one sector to 256 TiB, not %d bytes", s.Name, s.SizeBytes)
	case s.SizeBytes%sector != 0:
		return refuse(ErrInvalid, "volume %q: %d bytes is not a whole number of %d-byte sectors: try %d",
			s.Name, s.SizeBytes, sector, (s.SizeBytes/sector+1)*sector)
	}
	return s.Objectives.applyTo(defaultObjectives).check(s.Name)
}

// VolumeInfo describes a volume.
type VolumeInfo struct {
	Name, UUID string
	// MappedBytes counts the blocks that hold data.
	SizeBytes, MappedBytes int64
	// Attached counts the clients' connections.
	SectorBytes, Attached int
	Created               time.Time
	Objectives            Objectives
	// Settled says that no data is known to be short of the objectives.
	Settled bool
	// HeldUntil is when the policy applies again, after MoveVolume.
	HeldUntil time.Time
	Snapshots int
	Schedule  Schedule
	// Source is the foreign source that it lies over, or 0. Its blocks there are not among MappedBytes.
	Source uint32
	// Origin is the snapshot that a clone was made from, while that exists.
	Origin string
}

func (p *Pool) volumeInfo(v *volume) VolumeInfo {
	r, u := &v.record, &v.upkeep
	info := VolumeInfo{
		Name: r.Name, UUID: r.UUID, SizeBytes: r.SizeBytes, SectorBytes: r.SectorBytes,
		MappedBytes: v.tree.Root.Mapped() * blockBytes, Attached: v.attached, Created: r.Created,
		Objectives: r.Objectives, Snapshots: len(v.snapshots), Schedule: r.Schedule, HeldUntil: r.HeldUntil, Source: r.Source,
		Settled: r.Unsettled == 0 && !u.working && !u.migrate && !u.allWritten && len(u.written) == 0,
	}
	if origin := p.volumes.byID[r.Origin]; origin != nil && !origin.record.Deleted {
		info.Origin = origin.name()
	}
	return info
}

// Volumes lists the volumes by name.
func (p *Pool) Volumes() []VolumeInfo {
	p.mu.Lock()
	defer p.mu.Unlock()
	list := make([]VolumeInfo, 0, len(p.volumes.byName))
	for _, v := range p.volumes.inOrder() {
		list = append(list, p.volumeInfo(v))
	}
	return list
}

// Volume describes one volume.
func (p *Pool) Volume(name string) (VolumeInfo, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	v, err := p.volumes.find(name)
	if err != nil {
		return VolumeInfo{}, err
	}
	return p.volumeInfo(v), nil
}

// CreateVolume makes an empty volume.
func (p *Pool) CreateVolume(spec VolumeSpec) (info VolumeInfo, err error) {
	if err := spec.Check(); err != nil {
		return info, err
	}
	err = p.administer(func() error {
		if err := p.admitName(spec.Name); err != nil {
			return err
		}
		record := volumeRecord{Name: spec.Name, SizeBytes: spec.SizeBytes, SectorBytes: cmp.Or(spec.SectorBytes, 512)}
		if err := p.setObjectives(&record, spec.Objectives.applyTo(defaultObjectives), false); err != nil {
			return err
		}
		v, err := p.addVolume(record)
		if err == nil {
			info = p.volumeInfo(v)
		}
		return err
	})
	return info, err
}

// admitName checks that there may be one more volume, with this name.
func (p *Pool) admitName(name string) error {
	if p.volumes.byName[name] != nil {
		return errTaken(name)
	}
	return p.admitVolumes(1)
}

// admitVolumes checks that there may be this many more volumes or snapshots.
func (p *Pool) admitVolumes(n int) error {
	switch {
	case len(p.volumes.byID)+n > maxVolumes:
		return refuse(ErrInvalid, "a pool has at most %d volumes and snapshots: delete some", maxVolumes)
	case !p.mayGrow(p.budget()):
		return lacksCapacity
	}
	return nil
}

func errTaken(name string) error {
	return refuse(ErrExists, "volume %q exists already: choose another name", name)
}

// RenameVolume renames a volume. Attached hosts stay attached.
func (p *Pool) RenameVolume(name, newName string) error {
	if err := CheckName(newName); err != nil {
		return err
	}
	return p.editVolume(name, func(_ *volume, record *volumeRecord) error {
		if p.volumes.byName[newName] != nil {
			return errTaken(newName)
		}
		record.Name = newName
		return nil
	})
}
