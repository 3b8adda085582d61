package scsi

// reserve is RESERVE. Beside registrations it does nothing, and succeeds only
// for an initiator that a persistent reservation admits.
func (c *Command) reserve([]byte) error {
	return c.changeReserver(func(d *change) error {
		if d.reserver != nil && d.reserver.initiator != d.by {
			return errConflict
		}
		d.reserver = &c.nexus.member
		return nil
	})
}

// release is RELEASE, which succeeds even if another initiator keeps the unit.
func (c *Command) release([]byte) error {
	return c.changeReserver(func(d *change) error {
		if d.reserver != nil && d.reserver.initiator == d.by {
			d.reserver = nil
		}
		return nil
	})
}

func (c *Command) changeReserver(edit func(*change) error) error {
	if c.cdb[1]&0x1f != 0 { // for a third party, or of an extent
		return badCDB(1)
	}
	return c.changeReservations(func(d *change) error {
		switch {
		case d.admits(d.by):
			return nil
		case len(d.registrations) > 0 || d.kind != 0:
			return errConflict
		}
		return edit(d)
	})
}
