package raid

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"log/slog"
	"time"

	"github.com/slabd/slabd/raid/internal/label"
)

// Create begins a pool on the devices, whatever they hold. They get their labels
// with the first Commit. If the caller does not get that far, it calls Abandon.
func Create(members []Member, shape Shape, log *slog.Logger) (*Pool, error) {
	tiers, err := planTiers(members, shape)
	if err != nil {
		return nil, err
	}
	var id label.PoolID
	rand.Read(id[:])
	p := newPool(id, members, cmp.Or(log, slog.Default()))
	for t := range tiers {
		p.tiers[t].Tier = tiers[t]
	}
	var devices []*device
	for i, m := range members {
		d := newDevice(i, m.record())
		d.link.Store(newLink(m.Device, m.Path))
		devices = append(devices, d)
	}
	p.devices.Store(&devices)
	p.upkeep.Scrub.Since = time.Now().Unix()
	for _, d := range p.members() {
		for end := range label.Ends {
			if err := members[d.number].Device.Allocate(d.geometry.EndOffset(end), d.geometry.EndBytes()); err != nil {
				p.Abandon()
				return nil, fmt.Errorf("device %s: %w", d.path(), err)
			}
		}
	}
	p.recount()
	return p, nil
}

// Abandon takes back the labels and the room of a pool whose creation has failed.
func (p *Pool) Abandon() {
	for _, d := range p.members() {
		for end := range label.Ends {
			p.discard(d, d.geometry.EndOffset(end), d.geometry.EndBytes())
		}
	}
	for _, g := range p.groups {
		for _, s := range g.columns() {
			p.discard(s.device, s.offset, g.rows*rowBytes)
		}
	}
}

func (p *Pool) labelOf(d *device) label.Label {
	return label.Label{Pool: p.id, Device: uint32(d.number), SizeBytes: int64(d.geometry)}
}

func (p *Pool) writeLabels(d *device) (err error) {
	b := p.labelOf(d).Encode()
	for end := range label.Ends {
		err = cmp.Or(err, p.write(d, b, d.geometry.LabelOffset(end)))
	}
	return err
}
