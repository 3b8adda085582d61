package layout

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/slabd/slabd/raid"
)

const scrubInterval = 30 * 24 * time.Hour

// Scrub reads all data, parity, labels and catalog from the media, and repairs
// what is damaged. If ctx ends first, or the server stops, the background goes on with it.
func (p *Pool) Scrub(ctx context.Context, progress func(done, total int64)) (raid.Scrub, error) {
	if err := p.beginScrub(); err != nil {
		return raid.Scrub{}, err
	}
	defer poll(progress, func() (done, total int64) {
		s := p.raid.Scrub()
		return s.CheckedBytes, s.TotalBytes
	})()
	err := p.scrubOn(ctx)
	if err == nil {
		err = p.realign(ctx) // It lists what was found to be lost.
	}
	return p.raid.Scrub(), err
}

func (p *Pool) beginScrub() error {
	// After this, nothing that matters is in the journal alone.
	if err := p.checkpoint(ifChanged); err != nil {
		return err
	}
	p.reconsiderDamage()
	return p.raid.BeginScrub()
}

// scrubOn finishes the scrub that is under way, if any.
func (p *Pool) scrubOn(ctx context.Context) error {
	return p.scrubUntil(ctx, func() bool { return false })
}

func (p *Pool) scrubUntil(ctx context.Context, stop func() bool) (err error) {
	var lost atomic.Int64
	for more := true; more && err == nil && !stop(); {
		if err = ctx.Err(); err == nil {
			more, err = p.raid.ScrubNext(ctx, p.mender(&lost), func() int64 { return lost.Swap(0) })
		}
	}
	return err
}

func (p *Pool) scrubWhenDue(ctx context.Context) error {
	s := p.raid.Scrub()
	rebuilding := func() bool { return p.raid.Backlog().RebuildBytes > 0 && !p.realigning.stalled.Load() }
	if !s.Running && time.Since(s.Since) < scrubInterval || p.raid.Halted() != nil || rebuilding() {
		return nil
	}
	if !s.Running {
		if err := p.beginScrub(); err != nil {
			return err
		}
	}
	return p.scrubUntil(ctx, rebuilding)
}
