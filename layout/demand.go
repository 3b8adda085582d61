package layout

import (
	"slices"
	"time"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/raid"
)

// policies lists the tiering policies, the least demanding first.
var policies = []Tiering{TieringCloud, TieringAuto, TieringSnapshotOnly, TieringLocal, TieringSSD}

// demand is the part of some objectives that says how and where a block is stored.
type demand struct {
	tiering     Tiering
	cooling     time.Duration
	compression bool
}

func (o Objectives) demand() demand {
	d := demand{o.Tiering, o.Cooling, o.Compression}
	if !d.allows(chunkmap.Cloud) {
		d.cooling = 0
	}
	return d
}

func (d demand) applyTo(o Objectives) Objectives {
	o.Tiering, o.Cooling, o.Compression = d.tiering, d.cooling, d.compression
	return o
}

// join is the least demand that meets both.
func (d demand) join(other demand) demand {
	tiering := policies[max(slices.Index(policies, d.tiering), slices.Index(policies, other.tiering))]
	return Objectives{Tiering: tiering, Cooling: max(d.cooling, other.cooling), Compression: d.compression && other.compression}.demand()
}

// covers reports that what meets d meets the other too.
func (d demand) covers(other demand) bool { return d.join(other) == d }

// allows reports whether any of the data may lie on a tier.
func (d demand) allows(t raid.Tier) bool {
	return t == raid.SSD || d.tiering != TieringSSD && (t == raid.HDD || d.tiering != TieringLocal)
}

// cools reports that whole slabs go to the cloud when they are cold.
func (d demand) cools() bool { return d.tiering == TieringAuto || d.tiering == TieringCloud }

// demandOn is what a slab's region demands. It is called under the lock.
func (p *Pool) demandOn(s *chunkmap.Slab) demand { return p.regions.get(s.Region).objectives.demand() }
