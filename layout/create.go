package layout

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"

	"github.com/slabd/slabd/layout/internal/catalog"
	"github.com/slabd/slabd/raid"
)

// Create makes an empty pool on the devices, whatever they hold.
func Create(members []raid.Member, shape raid.Shape) (poolID string, err error) {
	r, err := raid.Create(members, shape, slog.New(slog.DiscardHandler))
	if err != nil {
		return "", err
	}
	defer func() {
		if err != nil {
			r.Abandon()
		}
	}()
	mirror, err := r.NewMirror(journalBytes(r))
	if err != nil {
		return "", err
	}
	p := &Pool{raid: r}
	p.scale.Store(sizesFor(r.Outlook(), mirror.Len(), MinCacheBytes))
	if p.capacityBytes() <= 0 {
		return "", errors.New("these devices leave no room for data: use more, or ones nearer in size")
	}
	first := root{ids: counters{origin: cmp.Or(uint32(randomWord()), 1)}, mirror: mirror.Encode(), closed: true}
	if first.catalog, err = catalog.Create(p.catalogConfig()); err != nil {
		return "", err
	}
	if err := p.sizes().keep(r, 0); err != nil {
		return "", err
	}
	if err := r.Commit(first.encode()); err != nil {
		return "", err
	}
	for _, d := range r.Status().Devices {
		if d.State != raid.Online {
			return "", fmt.Errorf("device %s: %s", d.Path, d.Reason)
		}
	}
	return r.ID(), nil
}
