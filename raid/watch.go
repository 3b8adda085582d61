package raid

import "errors"

// Watch fails the devices that have vanished, records what has happened, and
// returns those that the pool has finished with, for the caller to close. It is
// to be called every second or so.
func (p *Pool) Watch() (done []Device, err error) {
	members := p.members()
	p.each(len(members), func(i int) {
		if d := members[i]; d.online() && d.link.Load().late.Load() == 0 {
			if err := p.perform(d, request{action: probe}); err != nil && !errors.Is(err, errCut) {
				p.mu.Lock()
				defer p.mu.Unlock()
				p.takeOut(d, Missing, err.Error())
			}
		}
	})
	if p.Halted() != nil {
		return nil, nil
	}
	return p.release(), p.settle()
}

// release lists the devices that are out and have no call left, each once.
func (p *Pool) release() (done []Device) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, d := range p.members() {
		if l := d.link.Load(); !d.readable() && l.shut() {
			done = append(done, l.io)
			d.link.Store(newLink(nil, l.path))
		}
	}
	return done
}
