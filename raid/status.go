package raid

// Health sums up the state of a pool.
type Health uint8

// A degraded pool has all its data, but less parity than it should. A failed
// one has lost data, or takes no more writes.
const (
	HealthOK Health = iota
	HealthDegraded
	HealthFailed
)

func (h Health) String() string { return [...]string{"ok", "degraded", "failed"}[h] }

// Status is the state of a pool at one moment.
type Status struct {
	Health  Health
	Devices []DeviceStatus
	// Survives is, by tier, how many more of its devices can fail with no loss,
	// even if the power fails now.
	Survives map[Tier]int
	// SurvivesAny is the least of that over the tiers that hold anything, or will.
	SurvivesAny int
	// Short lists the tiers that have fewer working devices than their shape needs.
	Short []Tier
	// Lost says that some group in use has too few slices.
	Lost bool
}

// DeviceStatus is the state of a device.
type DeviceStatus struct {
	Path   string
	Tier   Tier
	State  DeviceState
	Reason string
	// Leaving says that it is being removed, whether it works or not.
	Leaving bool
	// UsedBytes counts data, parity, journal and catalog, of which StaleBytes have yet to be rebuilt.
	SizeBytes, UsedBytes, StaleBytes    int64
	ReadErrors, ChecksumErrors, Repairs int64
}

// Status describes the pool.
func (p *Pool) Status() Status {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := Status{Survives: map[Tier]int{}, SurvivesAny: MaxParity}
	used, stale := make([]int64, len(p.members())), make([]int64, len(p.members()))
	for t := range tierCount {
		shape, _ := p.onlineShape(t)
		if s.Survives[t] = shape.Parity; shape != p.shapeOf(t) {
			s.Health, s.Short = HealthDegraded, append(s.Short, t)
		}
		if p.shapeOf(t).Data > 0 {
			s.limit(t, shape.Parity)
		}
	}
	for _, g := range p.groups {
		if g.usedRows == 0 {
			continue
		}
		for _, c := range g.columns() {
			if used[c.device.number] += g.usedRows * rowBytes; !c.good() {
				stale[c.device.number] += g.usedRows * rowBytes
				s.Health = HealthDegraded
			}
			s.limit(c.device.tier, g.margin())
		}
		// It may have been made while devices were out.
		if !g.journal && g.shape().Parity < p.tiers[g.tier].Parity {
			s.Health = HealthDegraded
		}
		s.Lost = s.Lost || g.margin() < 0
	}
	p.limitToRecorded(&s)
	present := map[Tier]bool{}
	for _, d := range p.members() {
		if d.gone() {
			continue
		}
		present[d.tier] = true
		status := DeviceStatus{
			Path: d.path(), Tier: d.tier, State: d.now(), Reason: d.reason, Leaving: !d.staying(),
			SizeBytes: int64(d.geometry), UsedBytes: used[d.number], StaleBytes: stale[d.number],
			ReadErrors: d.readErrors.Load(), ChecksumErrors: d.checksumErrors.Load(), Repairs: d.repairs.Load(),
		}
		if d.online() && status.Leaving {
			status.State = Removing
		}
		s.Devices = append(s.Devices, status)
	}
	for t := range tierCount {
		if !present[t] {
			delete(s.Survives, t)
		}
	}
	if s.Lost || p.Halted() != nil {
		s.Health = HealthFailed
	}
	return s
}

func (s *Status) limit(t Tier, margin int) {
	s.Survives[t], s.SurvivesAny = min(s.Survives[t], max(margin, 0)), min(s.SurvivesAny, max(margin, 0))
}

// limitToRecorded lowers a status to what a restart would find: a group that has
// been emptied or rebuilt counts as it was until a root record says so.
func (p *Pool) limitToRecorded(status *Status) {
	members := p.members()
	for _, groups := range p.recorded {
		for _, g := range groups {
			if !g.InUse || g.Abandoned {
				continue
			}
			margin := -g.Data
			for _, s := range g.Slices {
				if !s.Stale && members[s.Device].online() {
					margin++
				}
			}
			for _, s := range g.Slices {
				status.limit(members[s.Device].tier, margin)
			}
		}
	}
}
