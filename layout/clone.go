package layout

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
