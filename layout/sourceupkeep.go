package layout

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"
)

// tendSources destages and migrates what is due, and drops the sources that nothing depends on.
func (p *Pool) tendSources(ctx context.Context, urgent bool) error {
	sources := locked(p, p.sourcesInOrder)
	errs := make([]error, len(sources))
	err := p.inParallel(ctx, len(sources), 4, func(i int) error {
		errs[i] = p.tendSource(ctx, sources[i], urgent)
		return nil
	})
	return errors.Join(append(errs, err)...)
}

func (p *Pool) tendSourcesOnce(ctx context.Context) error { return p.tendSources(ctx, false) }

// tendSource gives way after a second unless it is urgent, so that no source holds up another for long.
func (p *Pool) tendSource(ctx context.Context, s *foreignSource, urgent bool) (err error) {
	p.mu.Lock()
	unused, migrating, due := len(p.dependents(s)) == 0, s.Migrating, p.destageDue(s)
	resting := s.paused > 0 || !urgent && time.Now().Before(s.retryAt)
	p.mu.Unlock()
	start := time.Now()
	more := func() bool {
		if urgent || time.Since(start) < tick {
			return true
		}
		p.background.sources.kick()
		return false
	}
	switch {
	case resting || p.raid.Halted() != nil:
		return nil
	case unused:
		return s.turn.Take(ctx, func() error { return p.dropSource(s) })
	case migrating:
		err = p.migrateSource(ctx, s, more)
	case urgent:
		err = p.destage(ctx, s, nil)
	case due:
		err = p.destage(ctx, s, more)
	}
	if errors.Is(err, errPaused) {
		return nil
	}
	return cmp.Or(unlessFull(err), p.dropUnusedShadow(s))
}

// noteOutcome records how destaging or migrating went, and puts off the next try after a failure.
func (p *Pool) noteOutcome(s *foreignSource, err error) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !errors.Is(err, context.Canceled) && !errors.Is(err, errPaused) {
		if s.problem = err; err != nil {
			s.retryAt = time.Now().Add(5 * tick)
		}
	}
	return err
}

// dropSource forgets a source, if nothing depends on it. The caller has its turn.
func (p *Pool) dropSource(s *foreignSource) error {
	dropped := false
	err := p.administerLocked(func() error {
		if dropped = p.sources[s.ID] == s && len(p.dependents(s)) == 0 && s.paused == 0; !dropped {
			return nil
		}
		delete(p.sources, s.ID)
		p.saveNote(s.noteKey(), nil)
		return p.deleteAll(slices.Clone(p.volumes.foreign[s.ID]))
	})
	if !dropped {
		return err
	}
	p.awaitReaders(s)
	return errors.Join(err, p.closeSource(s))
}

func (p *Pool) closeSource(s *foreignSource) error {
	p.mu.Lock()
	lun := s.lun
	s.lun = nil
	p.mu.Unlock()
	if lun == nil {
		return nil
	}
	return lun.Close()
}
