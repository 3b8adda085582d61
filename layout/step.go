package layout

import (
	"errors"

	"github.com/slabd/slabd/layout/internal/catalog"
	"github.com/slabd/slabd/layout/internal/pages"
)

// do runs a step under the lock, loading the pages that it needs.
func (p *Pool) do(step func() error) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.cache.Do(step)
}

// doBounded is do for a step that changes pages without being admitted. It
// makes a consistency point first if too many have changed.
func (p *Pool) doBounded(step func() error) error {
	if locked(p, p.pagesFull) {
		if err := p.checkpoint(ifDue); err != nil {
			return err
		}
	}
	return p.do(step)
}

// attempt is do, or if it must not wait, a single run that may miss.
func (p *Pool) attempt(wait bool, step func() error) error {
	if wait {
		return p.do(step)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.cache.Try(step)
}

// locked runs f under the lock.
func locked[T any](p *Pool, f func() T) T {
	p.mu.Lock()
	defer p.mu.Unlock()
	return f()
}

func (p *Pool) fetchPage(key pages.Key) ([]byte, error) {
	value, err := p.catalog.Get(key)
	return value, p.stopIfFatal(err)
}

// stopIfFatal stops the pool if err says that the index is beyond repair.
func (p *Pool) stopIfFatal(err error) error {
	if errors.Is(err, catalog.ErrIndex) {
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.stopped == nil {
			p.stopped = err
			p.fatal <- err
		}
	}
	return err
}
