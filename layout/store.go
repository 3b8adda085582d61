package layout

import (
	"context"
	"errors"
	"syscall"

	"github.com/slabd/slabd/raid"
)

// storeSlab writes to a tier, or failing that to another. It takes the room of
// a new base only if it must, and that of a delta never.
func (p *Pool) storeSlab(data []byte, tag raid.Tag, preferred raid.Tier) (pl raid.Placement, err error) {
	tiers := p.tierOrder(p.sizes().dataTiers, preferred)
	for _, leave := range []int64{p.catalogRoom(), p.sizes().hardened(p.sizes().deltaBytes)} {
		if pl, err = p.store(tiers, data, tag, raid.Normal, leave); !errors.Is(err, syscall.ENOSPC) {
			break
		}
	}
	return pl, err
}

func (p *Pool) storeCatalog(data []byte, tag raid.Tag, ofBase bool) (raid.Placement, error) {
	var leave int64
	if ofBase {
		leave = p.sizes().hardened(p.sizes().deltaBytes)
	}
	tiers := p.tierOrder(p.sizes().catalogTiers, raid.SSD)
	pl, err := p.store(tiers, data, tag, raid.Hardened, leave)
	// Freed rows are of no use to a full file system until they are discarded.
	if errors.Is(err, syscall.ENOSPC) && p.raid.HostFull() && p.tendDevices(context.Background()) == nil {
		return p.store(tiers, data, tag, raid.Hardened, leave)
	}
	return pl, err
}

// tierOrder puts the preferred tier first, unless failures have left it without
// parity and the other has some.
func (p *Pool) tierOrder(tiers []raid.Tier, preferred raid.Tier) []raid.Tier {
	if len(tiers) == 1 {
		return tiers
	}
	other := raid.SSD + raid.HDD - preferred
	if p.raid.Space(preferred).Parity < min(p.raid.Shape(preferred).Parity, 1) && p.raid.Space(other).Parity > 0 {
		return []raid.Tier{other, preferred}
	}
	return []raid.Tier{preferred, other}
}

// store writes to the first tier with room, leaving some free on the reserve tier.
func (p *Pool) store(tiers []raid.Tier, data []byte, tag raid.Tag, protection raid.Protection, leave int64) (raid.Placement, error) {
	err := errNoSpace
	for _, t := range tiers {
		if t == p.sizes().reserveTier && p.raid.Space(t).FreeBytes-int64(len(data)) < leave {
			continue
		}
		var pl raid.Placement
		if pl, err = p.raid.Write(t, data, protection, tag); !errors.Is(err, syscall.ENOSPC) {
			return pl, err
		}
	}
	return raid.Placement{}, err
}
