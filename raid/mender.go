package raid

import (
	"context"
	"errors"
)

// Contents is all the pieces of a placement, in order and end to end. Zeros follow the last.
type Contents interface {
	Verifier
	// Lost is told of a piece that nothing can give.
	Lost(piece int)
}

// Mender is the caller's part in a rebuild or a scrub. Its functions are called concurrently.
type Mender struct {
	// Describe returns the contents of a placement. If it fails with ErrCorrupt,
	// the placement is taken as it is.
	Describe func(Placement, Tag) (Contents, error)
	// Pace returns when this many bytes may be copied or checked. done is called after that.
	Pace func(ctx context.Context, bytes int64) (done func(), err error)
}

// mendBytes bounds the memory of all rebuilding and scrubbing.
const mendBytes = 96 << 20

// mendPlacement works out the runs that a placement has in a group, and hands each to use.
func (p *Pool) mendPlacement(ctx context.Context, m Mender, g *group, pl *placement, scrub bool, use func(*mending) error) error {
	var contents Contents
	described, start := false, int64(0)
	for _, r := range pl.runs {
		if start += r.dataBytes(); r.group != g {
			continue
		}
		paced, memory := r.columnBytes(), r.columnBytes()*int64(g.width())
		if scrub {
			paced, memory = memory, 2*memory
		}
		done, err := m.Pace(ctx, paced)
		if err != nil {
			return err
		}
		if err = p.mendMemory.Acquire(ctx, min(memory, mendBytes)); err != nil {
			done()
			return err
		}
		if release, held := p.hold(pl); held {
			if !described {
				described = true
				if contents, err = m.Describe(Placement{pl}, pl.tag); errors.Is(err, ErrCorrupt) {
					contents, err = nil, nil
				}
			}
			if err == nil {
				err = p.mendRun(&mending{pool: p, of: Placement{pl}, run: r, start: start - r.dataBytes()}, contents, scrub, use)
			}
			release()
		}
		p.mendMemory.Release(min(memory, mendBytes))
		if done(); err != nil {
			return err
		}
	}
	return nil
}

// RebuildRate is the setting that SetRebuildRate stored.
func (p *Pool) RebuildRate() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.upkeep.BytesPerSecond
}

// SetRebuildRate stores a setting for the Mender's pace.
func (p *Pool) SetRebuildRate(bytesPerSecond int64) error {
	p.mu.Lock()
	p.upkeep.BytesPerSecond = bytesPerSecond
	p.tableVersion.Add(1)
	p.mu.Unlock()
	return p.settle()
}
