package layout

import (
	"maps"
	"slices"
)

// maxNoteBytes is the most that the notes of one volume can come to.
const maxNoteBytes = 48 << 10

// Note returns a note of a volume or a snapshot, or nil. Notes are what the
// layers above keep with a volume, such as who may attach it. They follow it
// through a rename and a rollback, and are not passed on to snapshots or clones.
func (p *Pool) Note(name, key string) ([]byte, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	v, err := p.volumes.findAny(name)
	if err != nil {
		return nil, err
	}
	return slices.Clone(v.record.Notes[key]), nil
}

// SetNote replaces a note durably. An empty value removes it.
func (p *Pool) SetNote(name, key string, value []byte) error {
	return p.setNote(func() (*volume, error) { return p.volumes.findAny(name) }, key, value)
}

// Note is Pool.Note for the attached volume, whatever its name is now.
func (d *Disk) Note(key string) []byte {
	return locked(d.pool, func() []byte { return slices.Clone(d.volume.record.Notes[key]) })
}

// SetNote is Pool.SetNote for the attached volume.
func (d *Disk) SetNote(key string, value []byte) error {
	return d.pool.setNote(func() (*volume, error) { return d.volume, nil }, key, value)
}

// UUID is the identity of the volume or snapshot, which never changes.
func (d *Disk) UUID() string { return locked(d.pool, func() string { return d.volume.record.UUID }) }

// Name is the name that the volume or snapshot has now.
func (d *Disk) Name() string { return locked(d.pool, d.volume.name) }

func (p *Pool) setNote(find func() (*volume, error), key string, value []byte) error {
	return p.administer(func() error {
		v, err := find()
		if err != nil {
			return err
		}
		if v.record.Deleted {
			return errDeleted
		}
		record := v.record
		record.Notes = map[string][]byte{}
		maps.Copy(record.Notes, v.record.Notes)
		if record.Notes[key] = value; len(value) == 0 {
			delete(record.Notes, key)
		}
		size := 0
		for key, value := range record.Notes {
			size += len(key) + len(value)
		}
		if size > maxNoteBytes {
			return refuse(ErrInvalid, "%s: its access rules and reservations would take more than %d KiB", v.title(), maxNoteBytes>>10)
		}
		_, err = p.saveVolume(v.id, record)
		return err
	})
}
