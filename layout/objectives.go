package layout

import (
	"slices"
	"time"

	"github.com/slabd/slabd/raid"
)

// Tiering is the policy for which tiers a volume's data lies on.
type Tiering string

// The policies. The last two need a cloud account.
const (
	TieringAuto         Tiering = "auto"
	TieringLocal        Tiering = "local"
	TieringSSD          Tiering = "ssd"
	TieringSnapshotOnly Tiering = "snapshot-only"
	TieringCloud        Tiering = "cloud"
)

// Objectives are what the user wants of a volume.
type Objectives struct {
	Tiering Tiering `json:"tiering"`
	// Cooling is how long data must go unread before it goes to the cloud.
	Cooling     time.Duration `json:"cooling_ns"`
	Compression bool          `json:"compression"`
	Dedup       bool          `json:"dedup"`
	// Layout is the floor of every range's layout score.
	Layout int `json:"layout"`
	// MaxIOPS and MaxBytesPerSecond hold across all connections. 0 is no limit.
	MaxIOPS           int64 `json:"max_iops,omitempty"`
	MaxBytesPerSecond int64 `json:"max_bytes_per_second,omitempty"`
}

var defaultObjectives = Objectives{Tiering: TieringAuto, Cooling: TieringAuto.defaultCooling(), Compression: true}

func (t Tiering) defaultCooling() time.Duration {
	const day = 24 * time.Hour
	switch t {
	case TieringCloud:
		return 0
	case TieringSnapshotOnly:
		return 2 * day
	}
	return 31 * day
}

// ObjectiveChanges sets the objectives that are not nil.
type ObjectiveChanges struct {
	Tiering                    *Tiering
	Cooling                    *time.Duration
	Compression, Dedup         *bool
	Layout                     *int
	MaxIOPS, MaxBytesPerSecond *int64
}

func (c ObjectiveChanges) applyTo(o Objectives) Objectives {
	// A cooling time that the user has not chosen follows the policy.
	if c.Tiering != nil && (o.Cooling == o.Tiering.defaultCooling() || *c.Tiering == TieringCloud) {
		o.Cooling = c.Tiering.defaultCooling()
	}
	return Objectives{
		or(c.Tiering, o.Tiering), or(c.Cooling, o.Cooling), or(c.Compression, o.Compression), or(c.Dedup, o.Dedup),
		or(c.Layout, o.Layout), or(c.MaxIOPS, o.MaxIOPS), or(c.MaxBytesPerSecond, o.MaxBytesPerSecond),
	}
}

func or[T any](changed *T, old T) T {
	if changed != nil {
		return *changed
	}
	return old
}

// placing is the objectives without those that say nothing of how data is stored.
func (o Objectives) placing() Objectives {
	o.MaxIOPS, o.MaxBytesPerSecond = 0, 0
	return o
}

const (
	minBytesPerSecond = 64 << 10
	maxCooling        = 3653 * 24 * time.Hour
)

// check reports why no pool could meet the objectives.
func (o Objectives) check(name string) error {
	switch {
	case !slices.Contains(policies, o.Tiering):
		return refuse(ErrInvalid, "volume %q: tiering is auto, local, ssd, snapshot-only or cloud, not %.40q", name, o.Tiering)
	case o.Cooling < 0 || o.Cooling > maxCooling:
		return refuse(ErrInvalid, "volume %q: the cooling time is from 0 to 10 years, not %v", name, o.Cooling)
	case o.Cooling != 0 && o.Tiering == TieringCloud:
		return refuse(ErrInvalid, "volume %q: tiering cloud has no cooling time: leave that out, or use auto", name)
	case o.Layout < 0 || o.Layout > 100:
		return refuse(ErrInvalid, "volume %q: the layout score is from 0 to 100, not %d", name, o.Layout)
	case o.MaxIOPS < 0:
		return refuse(ErrInvalid, "volume %q: the most requests a second is 1 or more, or 0 for no limit", name)
	case o.MaxBytesPerSecond != 0 && o.MaxBytesPerSecond < minBytesPerSecond:
		return refuse(ErrInvalid, "volume %q: the most bytes a second is 64K or more, or 0 for no limit, not %d", name, o.MaxBytesPerSecond)
	}
	return nil
}

// checkObjectives reports why this pool cannot meet a volume's objectives.
func (p *Pool) checkObjectives(name string, before, o Objectives) error {
	switch {
	case o.Tiering == before.Tiering:
	case (o.Tiering == TieringCloud || o.Tiering == TieringSnapshotOnly) && !p.cloud().Configured():
		return refuse(ErrInvalid, "volume %q: tiering %s needs a cloud account, and the pool has none: add one with `slabd cloud add`, or use auto", name, o.Tiering)
	case o.Tiering == TieringSSD && !p.sizes().holdsData(raid.SSD):
		return refuse(ErrInvalid, "volume %q: tiering ssd needs SSDs that can hold data, and the pool has none: use auto or local", name)
	}
	return o.check(name)
}

// SetObjectives changes what is wanted of a volume and its snapshots. New writes
// follow at once, and the data there is in the background.
func (p *Pool) SetObjectives(name string, changes ObjectiveChanges) error {
	defer p.background.upkeep.kick()
	return p.editVolume(name, func(v *volume, record *volumeRecord) error {
		err := p.setObjectives(record, changes.applyTo(record.Objectives), true)
		if err == nil && !record.Objectives.demand().covers(v.record.Objectives.demand()) {
			p.noteDemandGone(v.record)
		}
		if (changes.Tiering != nil || changes.Cooling != nil) && !record.HeldUntil.IsZero() {
			record.HeldUntil, record.Unsettled = time.Time{}, record.Unsettled+1
		}
		return err
	})
}

// setObjectives puts objectives into a record, with a region that meets them.
func (p *Pool) setObjectives(record *volumeRecord, o Objectives, hasData bool) (err error) {
	if err := p.checkObjectives(record.Name, record.Objectives, o); err != nil {
		return err
	}
	if o.placing() != record.Objectives.placing() {
		if hasData {
			record.Unsettled++
		}
		record.Shares = record.Shares || o.Dedup
		record.Region, err = p.regionFor(o)
	}
	record.Objectives = o
	return err
}
