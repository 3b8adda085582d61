package layout

import (
	"cmp"
	"slices"

	"github.com/slabd/slabd/layout/internal/pointer"
)

// SourceSpec describes a LUN that is to become a volume.
type SourceSpec struct {
	Name        string
	SizeBytes   int64
	SectorBytes int
	// InPlace has writes destaged to the LUN. Otherwise it is only read.
	InPlace bool
	// Address is the caller's means of finding the LUN again.
	Address    []byte
	Objectives ObjectiveChanges
}

// Import makes a volume of a LUN, copying nothing. After an error, the LUN is still the caller's.
func (p *Pool) Import(spec SourceSpec, lun LUN) (info SourceInfo, err error) {
	volumeSpec := VolumeSpec{spec.Name, spec.SizeBytes, cmp.Or(spec.SectorBytes, 512), spec.Objectives}
	if err := cmp.Or(volumeSpec.Check(), checkAddress(spec.Address)); err != nil {
		return info, err
	}
	var s *foreignSource
	err = p.administer(func() error {
		if len(p.sources) >= maxSources {
			return refuse(ErrInvalid, "a pool has at most %d foreign sources: migrate or release one", maxSources)
		}
		record := volumeRecord{Name: spec.Name, SizeBytes: spec.SizeBytes, SectorBytes: volumeSpec.SectorBytes, Source: uint32(p.ids.volume + 1)}
		if err := p.admitName(spec.Name); err != nil {
			return err
		}
		if err := p.setObjectives(&record, spec.Objectives.applyTo(defaultObjectives), false); err != nil {
			return err
		}
		s = newSource(sourceRecord{ID: record.Source, Address: slices.Clone(spec.Address), SizeBytes: spec.SizeBytes, SectorBytes: record.SectorBytes, InPlace: spec.InPlace})
		s.lun, p.sources[s.ID] = lun, s
		if _, err := p.addForeignVolume(s, record); err != nil {
			return err
		}
		info = p.sourceInfo(s)
		return p.saveSource(s)
	})
	if err != nil && s != nil {
		p.UseLUN(s.ID, nil)
	}
	return info, err
}

// addForeignVolume makes a volume that is all on a source. Its few pages are new, so none can be missed.
func (p *Pool) addForeignVolume(s *foreignSource, record volumeRecord) (*volume, error) {
	v, err := p.addVolume(record)
	for at := int64(0); at < s.blocks() && err == nil; {
		at, _, err = p.forest.Clear(&v.tree, at, s.blocks(), pointer.Foreign, true)
	}
	if err == nil {
		p.journal.logClear(v, 0, s.blocks(), pointer.Foreign)
	}
	return v, err
}
