package raid

import (
	"fmt"
	"strings"
)

// Health sums up the state of a pool.
type Health uint8

// A degraded pool lacks a device but has all its data. A failed one has lost
// data, or takes no more writes.
const (
	HealthOK Health = iota
	HealthDegraded
	HealthFailed
)

func (h Health) String() string { return [...]string{"ok", "degraded", "failed"}[h] }

// Status is the state of a pool at one moment.
type Status struct {
	Health Health
	// Problem says in words what is wrong, if anything is.
	Problem string
	Devices []DeviceStatus
	// Survives is, by tier, how many more of its devices can fail with no loss.
	Survives map[Tier]int
}

// DeviceStatus is the state of a device. The counts start when the pool is opened.
type DeviceStatus struct {
	Path   string
	Tier   Tier
	State  DeviceState
	Reason string
	// UsedBytes counts data, parity, journal and catalog.
	SizeBytes, UsedBytes                int64
	ReadErrors, ChecksumErrors, Repairs int64
}

// Status describes the pool.
func (p *Pool) Status() Status {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := Status{Survives: map[Tier]int{}}
	var out []string
	for _, d := range p.devices {
		s.Devices = append(s.Devices, DeviceStatus{
			Path: d.path, Tier: d.tier, State: DeviceState(d.state.Load()), Reason: d.reason, SizeBytes: int64(d.geometry),
			ReadErrors: d.readErrors.Load(), ChecksumErrors: d.checksumErrors.Load(), Repairs: d.repairs.Load(),
		})
		shape, _ := p.onlineShape(d.tier)
		s.Survives[d.tier] = shape.Parity
		if !d.online() {
			s.Health = HealthDegraded
			out = append(out, fmt.Sprintf("%s is %s", d.path, DeviceState(d.state.Load())))
		}
	}
	for _, g := range p.groups {
		if g.usedRows == 0 {
			continue
		}
		for _, slice := range g.slices {
			s.Devices[slice.device.number].UsedBytes += g.usedRows * rowBytes
			s.Survives[slice.device.tier] = min(s.Survives[slice.device.tier], max(g.margin(), 0))
		}
		if g.margin() < 0 && s.Health != HealthFailed {
			s.Health = HealthFailed
			out = append(out, "some data is lost, and reading it gives I/O errors")
		}
	}
	if err := p.Halted(); err != nil {
		s.Health, out = HealthFailed, []string{"the pool takes no more writes: " + err.Error()}
	}
	s.Problem = strings.Join(out, "; ")
	return s
}
