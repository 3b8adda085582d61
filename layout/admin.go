package layout

// administer runs a step that changes volumes' records, and makes it durable.
func (p *Pool) administer(step func() error) error {
	p.adminMu.Lock()
	defer p.adminMu.Unlock()
	return p.administerLocked(step)
}

// administerLocked is for whoever has adminMu, or a source's turn, which comes after it.
func (p *Pool) administerLocked(step func() error) error {
	err := p.changeInPlace(func() error {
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

// editVolume changes a volume's record, durably.
func (p *Pool) editVolume(name string, edit func(*volume, *volumeRecord) error) error {
	return p.administer(func() error {
		v, err := p.volumes.find(name)
		if err != nil {
			return err
		}
		record := v.record
		if err = edit(v, &record); err == nil {
			_, err = p.saveVolume(v.id, record)
		}
		return err
	})
}

// shutOutHosts makes volumes busy, if none is attached. It is called under the lock.
func shutOutHosts(volumes []*volume) error {
	for _, v := range volumes {
		if err := v.checkDetached(); err != nil {
			return err
		}
	}
	for _, v := range volumes {
		v.busy = true
	}
	return nil
}

// admitHosts ends the time in which volumes were busy.
func (p *Pool) admitHosts(volumes ...*volume) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, v := range volumes {
		v.busy = false
	}
}

func (v *volume) checkDetached() error {
	if v.attached > 0 {
		return refuse(ErrAttached, "%s is attached by %d connection(s): detach its hosts first", v.title(), v.attached)
	}
	return nil
}
