package layout

import (
	"context"
	"errors"
	"syscall"

	"github.com/slabd/slabd/layout/internal/catalog"
)

// rebase replaces the catalog's deltas with a new base, if that is due and there is room.
func (p *Pool) rebase(ctx context.Context) error {
	if !p.catalog.RebaseDue() {
		return nil
	}
	if err := p.writeBase(ctx); err != nil {
		return err
	}
	return p.checkpoint(always)
}

func (p *Pool) writeBase(ctx context.Context) error {
	defer p.background.begin("catalog", "", p.catalog.BaseBytes()).end()
	err := p.stopIfFatal(p.catalog.Rebase(ctx))
	if errors.Is(err, syscall.ENOSPC) && !errors.Is(err, catalog.ErrIndex) {
		return nil // The deltas serve until there is room.
	}
	return err
}

// collapseDeltas writes a new base while the working reserve still has room
// for one, when that is all the room there is.
func (p *Pool) collapseDeltas() error {
	if !p.raid.HostFull() {
		return nil
	}
	if err := p.tendDevices(context.Background()); err != nil {
		return err
	}
	base := p.sizes().hardened(p.catalog.BaseBytes())
	if p.raid.KeptBytes(p.sizes().reserveTier) > base+p.sizes().keptForDeltas/2 || p.catalog.SpaceBytes() < base+p.sizes().keptForDeltas/4 {
		return nil
	}
	p.catalog.WantRebase()
	return p.writeBase(context.Background())
}
