package layout

import (
	"context"
	"errors"
	"syscall"
)

// tendDevices gives freed space back to thin devices, and tops up their working reserve.
func (p *Pool) tendDevices(ctx context.Context) error {
	// The reserve has first call on freed rows, and another on the room that they give back.
	if err := p.keepReserve(); err != nil {
		return err
	}
	for more := true; more; {
		if err := ctx.Err(); err != nil {
			return err
		}
		more = p.raid.Discard()
	}
	return p.keepReserve()
}

func (p *Pool) keepReserve() error {
	// A lack of room is no failure here: it shows as HostFull.
	if err := p.sizes().keep(p.raid, p.catalog.BaseBytes()); !errors.Is(err, syscall.ENOSPC) {
		return err
	}
	return nil
}
