package layout

import "github.com/slabd/slabd/layout/internal/pointer"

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
		defer p.admitHosts(v)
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
	if s := p.sources[v.record.Source]; s != nil && s.InPlace && uint64(s.ID) == v.id && sizeBytes != v.record.SizeBytes {
		return nil, refuse(ErrInvalid, "volume %q has the size of its foreign LUN: run `slabd foreign migrate %[1]s` first", name)
	}
	if sizeBytes >= v.record.SizeBytes {
		return v, nil
	}
	if !shrink {
		return nil, refuse(ErrInvalid, "volume %q has %d bytes, and shrinking it to %d loses the data past that: add --shrink if you mean it",
			name, v.record.SizeBytes, sizeBytes)
	}
	return v, shutOutHosts([]*volume{v})
}
