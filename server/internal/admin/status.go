package admin

import (
	"context"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server/api"
)

func (s *Service) version(context.Context, *struct{}) (api.Version, error) { return s.Version, nil }

func (s *Service) status(context.Context, *struct{}) (api.Status, error) {
	status := Status(s.Pool)
	status.Listeners = s.Listeners
	return status, nil
}

func (s *Service) devices(context.Context, *struct{}) ([]api.Device, error) {
	return Status(s.Pool).Devices, nil
}

// Status describes a pool as the API does.
func Status(pool *layout.Pool) api.Status {
	p := pool.Status()
	status := api.Status{
		Pool: p.ID, Health: p.Health.String(), Problem: p.Problem,
		CapacityBytes: p.CapacityBytes, UsedBytes: p.UsedBytes, StagedBytes: p.StagedBytes,
		CatalogBytes: p.CatalogBytes, JournalBytes: p.JournalBytes,
		Advice: p.Advice, Warnings: append([]string{}, p.Warnings...), Survives: p.Survives, Lost: []api.Loss{},
		RebuildRate: api.RebuildRate{BytesPerSecond: p.RebuildRate}, Scrub: scrubState(p.Scrub),
	}
	for _, l := range p.Lost {
		loss := api.Loss{Name: l.Name, Bytes: l.Bytes, Ranges: []api.Change{}}
		for _, r := range l.Ranges {
			loss.Ranges = append(loss.Ranges, api.Change(r))
		}
		status.Lost = append(status.Lost, loss)
	}
	for _, a := range pool.Activities() {
		if a.Kind == "rebuild" {
			status.Rebuild = &api.Progress{DoneBytes: a.DoneBytes, TotalBytes: a.TotalBytes}
		}
	}
	tiers := map[raid.Tier]*api.Tier{raid.SSD: &status.Tiers.SSD, raid.HDD: &status.Tiers.HDD}
	for _, t := range p.Tiers {
		*tiers[t.Tier] = api.Tier{UsedBytes: t.UsedBytes, Data: t.Data, Parity: t.Parity, Survives: t.Survives}
	}
	for _, d := range p.Devices {
		status.Devices = append(status.Devices, api.Device{
			Path: d.Path, Tier: d.Tier.String(), State: d.State.String(), Reason: d.Reason,
			SizeBytes: d.SizeBytes, UsedBytes: d.UsedBytes,
			ReadErrors: d.ReadErrors, ChecksumErrors: d.ChecksumErrors, Repairs: d.Repairs,
		})
	}
	return status
}

func scrubState(s raid.Scrub) api.Scrub {
	state := api.Scrub{
		Running: s.Running, Started: s.Started.UTC(), TotalBytes: s.TotalBytes,
		ScrubResult: api.ScrubResult{CheckedBytes: s.CheckedBytes, RepairedBytes: s.RepairedBytes, LostBytes: s.LostBytes},
	}
	if !s.Running && !s.Started.IsZero() {
		state.Ended = s.Since.UTC()
	}
	return state
}
