package admin

import (
	"context"
	"fmt"
	"strings"

	"github.com/slabd/slabd/foreignlun"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/tiering"
)

func (s *Service) version(context.Context, *struct{}) (api.Version, error) { return s.Version, nil }

func (s *Service) status(context.Context, *struct{}) (api.Status, error) { return s.Status(), nil }

// Status describes the pool with its accounts, its sources and its listeners. It waits for none of them.
func (s *Service) Status() api.Status {
	status, cloud := Status(s.Pool), s.Cloud.Status()
	status.Listeners, status.Sources, status.Accounts = s.Listeners, s.describeSources(), describeAccounts(cloud.Accounts)
	status.LastBackup, status.BackupSchedule = cloud.LastBackup.UTC(), describeBackupSchedule(cloud.Schedule)
	status.Warnings = append(status.Warnings, cloud.Warnings...)
	for _, a := range status.Accounts {
		if a.State == string(tiering.Offline) && a.UsedBytes > a.GarbageBytes {
			degrade(&status, fmt.Sprintf("account %q is offline, and what only it holds cannot be read", a.Name), "mend the account's cause, and all resumes by itself")
		}
	}
	for _, source := range status.Sources {
		problem := fmt.Sprintf("source %s is %s, and what only it holds cannot be read", source.Source, source.State)
		switch foreignlun.State(source.State) {
		case foreignlun.Away:
			degrade(&status, problem, "bring the source back, or say where it is with `slabd foreign accept`")
		case foreignlun.Changed:
			degrade(&status, problem, "bring the right disk back, or if this is it, run `slabd foreign accept`")
		}
	}
	return status
}

// degrade notes data that is out of reach. It is not lost, and the pool is not well.
func degrade(status *api.Status, problem, advice string) {
	if status.Health == raid.HealthOK.String() {
		status.Health = raid.HealthDegraded.String()
	}
	status.Problem = strings.TrimPrefix(status.Problem+"; "+problem, "; ")
	if !strings.Contains(status.Advice, advice) {
		status.Advice = strings.TrimPrefix(status.Advice+"; "+advice, "; ")
	}
}

func (s *Service) devices(context.Context, *struct{}) ([]api.Device, error) {
	return Status(s.Pool).Devices, nil
}

// Status describes a pool by itself, as the API does.
func Status(pool *layout.Pool) api.Status {
	p := pool.Status()
	status := api.Status{
		Pool: p.ID, Health: p.Health.String(), Problem: p.Problem,
		CapacityBytes: p.CapacityBytes, UsedBytes: p.UsedBytes, StagedBytes: p.StagedBytes,
		CatalogBytes: p.CatalogBytes, JournalBytes: p.JournalBytes,
		Advice: p.Advice, Warnings: list(p.Warnings), Survives: p.Survives, Lost: []api.Loss{},
		RebuildRate: api.RebuildRate{BytesPerSecond: p.RebuildRate}, Scrub: scrubState(p.Scrub),
		Tiers:          api.Tiers{Cloud: api.Tier{UsedBytes: p.CloudBytes}, Foreign: api.Tier{UsedBytes: p.ForeignBytes}},
		ReadCacheBytes: p.CacheBytes, Reads: api.Reads(pool.Reads()),
	}
	for _, l := range p.Lost {
		loss := api.Loss{Name: l.Name, LostBytes: l.Bytes, Ranges: []api.Change{}}
		for _, r := range l.Ranges {
			loss.Ranges = append(loss.Ranges, api.Change(r))
		}
		status.Lost = append(status.Lost, loss)
	}
	for _, a := range pool.Activities() {
		if api.JobKind(a.Kind) == api.JobRebuild {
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
