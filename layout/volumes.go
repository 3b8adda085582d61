package layout

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"slices"
	"time"

	"github.com/slabd/slabd/layout/internal/pointer"
)

const maxVolumes = 1 << 16

// VolumeSpec describes a new volume.
type VolumeSpec struct {
	Name      string
	SizeBytes int64
	// SectorBytes is 512, the default, or 4096.
	SectorBytes int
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
	case s.SizeBytes <= 0 || s.SizeBytes > MaxVolumeBytes:
		return refuse(ErrInvalid, "volume %q: the size must be from one sector to 256 TiB, not %d bytes", s.Name, s.SizeBytes)
	case s.SizeBytes%sector != 0:
		return refuse(ErrInvalid, "volume %q: %d bytes is not a whole number of %d-byte sectors: try %d",
			s.Name, s.SizeBytes, sector, (s.SizeBytes/sector+1)*sector)
	}
	return nil
}

// VolumeInfo describes a volume.
type VolumeInfo struct {
	Name, UUID string
	// MappedBytes counts the blocks that hold data.
	SizeBytes, MappedBytes int64
	// Attached counts the clients' connections.
	SectorBytes, Attached int
	Created               time.Time
}

func (v *volume) info() VolumeInfo {
	return VolumeInfo{
		Name: v.record.Name, UUID: v.record.UUID, SizeBytes: v.record.SizeBytes, SectorBytes: v.record.SectorBytes,
		MappedBytes: v.tree.Root.Mapped() * blockBytes, Attached: v.attached, Created: v.record.Created,
	}
}

// Volumes lists the volumes by name.
func (p *Pool) Volumes() []VolumeInfo {
	p.mu.Lock()
	list := make([]VolumeInfo, 0, len(p.volumes.byName))
	for _, v := range p.volumes.byName {
		list = append(list, v.info())
	}
	p.mu.Unlock()
	slices.SortFunc(list, func(a, b VolumeInfo) int { return cmp.Compare(a.Name, b.Name) })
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
	return v.info(), nil
}

// administer runs a step that changes volumes' records, and makes it durable.
func (p *Pool) administer(step func() error) error {
	p.adminMu.Lock()
	defer p.adminMu.Unlock()
	return p.administerLocked(step)
}

func (p *Pool) administerLocked(step func() error) error {
	err := p.change(func() error {
		if err := p.admit(0); err != nil {
			return err
		}
		return step()
	})
	if err != nil {
		return err
	}
	return p.flush()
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
		p.ids.volume++
		v, err := p.saveVolume(p.ids.volume, volumeRecord{
			Name: spec.Name, UUID: newUUID(), SizeBytes: spec.SizeBytes, SectorBytes: cmp.Or(spec.SectorBytes, 512),
			Created: time.Now().UTC().Truncate(time.Second), Region: 1,
		})
		if err == nil {
			info = v.info()
		}
		return err
	})
	return info, err
}

// admitName checks that there may be one more volume, with this name.
func (p *Pool) admitName(name string) error {
	switch {
	case p.volumes.byName[name] != nil:
		return errTaken(name)
	case len(p.volumes.byID) >= maxVolumes:
		return refuse(ErrInvalid, "the pool has %d volumes, which is the limit: delete one", maxVolumes)
	case !p.mayGrow(p.budget()):
		return lacksCapacity
	}
	return nil
}

func errTaken(name string) error {
	return refuse(ErrExists, "volume %q exists already: choose another name", name)
}

func newUUID() string {
	var b [16]byte
	rand.Read(b[:])
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80 // version 4
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}

// RenameVolume renames a volume. Attached hosts stay attached.
func (p *Pool) RenameVolume(name, newName string) error {
	if err := CheckName(newName); err != nil {
		return err
	}
	return p.administer(func() error {
		v, err := p.volumes.find(name)
		if err != nil {
			return err
		}
		if p.volumes.byName[newName] != nil {
			return errTaken(newName)
		}
		record := v.record
		record.Name = newName
		_, err = p.saveVolume(v.id, record)
		return err
	})
}

// ResizeVolume changes a volume's size. Shrinking loses the data past the new
// end, so it must be asked for, and the volume must not be attached.
func (p *Pool) ResizeVolume(name string, sizeBytes int64, shrink bool) error {
	p.adminMu.Lock()
	defer p.adminMu.Unlock()
	v, err := p.beginResize(name, sizeBytes, shrink)
	if err != nil {
		return err
	}
	if old := v.sizeBytes.Load(); sizeBytes < old {
		defer func() {
			p.mu.Lock()
			defer p.mu.Unlock()
			v.shrinking = false
		}()
		// The tail goes first, so that no crash can leave it to come back when the volume grows.
		if err := p.clear(v, sizeBytes, old-sizeBytes, pointer.Hole); err != nil {
			return err
		}
	}
	return p.administerLocked(func() error {
		record := v.record
		record.SizeBytes = sizeBytes
		_, err := p.saveVolume(v.id, record)
		return err
	})
}

func (p *Pool) beginResize(name string, sizeBytes int64, shrink bool) (*volume, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	v, err := p.volumes.find(name)
	if err != nil {
		return nil, err
	}
	if err := (VolumeSpec{Name: name, SizeBytes: sizeBytes, SectorBytes: v.record.SectorBytes}).Check(); err != nil {
		return nil, err
	}
	if sizeBytes >= v.record.SizeBytes {
		return v, nil
	}
	if !shrink {
		return nil, refuse(ErrInvalid, "volume %q has %d bytes, and shrinking it to %d loses the data past that: add --shrink if you mean it",
			name, v.record.SizeBytes, sizeBytes)
	}
	if err := v.checkDetached(); err != nil {
		return nil, err
	}
	v.shrinking = true
	return v, nil
}

func (v *volume) checkDetached() error {
	if v.attached > 0 {
		return refuse(ErrAttached, "volume %q is attached by %d connection(s): detach its hosts first", v.record.Name, v.attached)
	}
	return nil
}
