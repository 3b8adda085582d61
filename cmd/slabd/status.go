package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) statusCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "status",
		Short:   "Show the pool's health, space, devices, accounts and sources",
		Long:    "Show the pool's health, space, devices, accounts and sources. This succeeds, whatever the health, once the server is up.",
		Example: "  slabd status --json | jq -r .health",
		Args:    operands,
		RunE:    query(c, (*api.Client).Status, statusText),
	}
}

func healthText(s api.Status) string {
	if s.Problem == "" {
		return s.Health
	}
	return s.Health + " (" + s.Problem + ")"
}

func statusText(s api.Status) string {
	space := fmt.Sprintf("%s of %s used", units.FormatSize(s.UsedBytes), units.FormatSize(s.CapacityBytes))
	if s.StagedBytes > 0 {
		space += ", " + units.FormatSize(s.StagedBytes) + " staged"
	}
	summary := [][]string{{"Pool", s.Pool}, {"Health", s.Health}}
	for _, words := range [][]string{{"Problem", s.Problem}, {"Advice", s.Advice}} {
		if words[1] != "" {
			summary = append(summary, words)
		}
	}
	for _, warning := range s.Warnings {
		summary = append(summary, []string{"Warning", warning})
	}
	summary = append(summary, []string{"Survives", survivesText(s.Survives)}, []string{"Space", space})
	if s.Rebuild != nil {
		summary = append(summary, []string{"Rebuild", shareText(s.Rebuild.DoneBytes, s.Rebuild.TotalBytes) + "; the rate is " + rateText(s.RebuildRate)})
	}
	summary = append(summary, []string{"Scrub", scrubText(s.Scrub)})
	if s.ReadCacheBytes > 0 {
		summary = append(summary, []string{"Read cache", units.FormatSize(s.ReadCacheBytes) + " on ssd, with " + count(int(s.Reads.Cache), "hit")})
	}
	if len(s.Accounts) > 0 {
		summary = append(summary, []string{"Backup", lastBackupText(s)})
	}
	if s.NBD != "" {
		_, uri := nbdTarget(s.Listeners, "VOLUME")
		summary = append(summary, []string{"NBD", s.NBD + tlsText(s.Listeners) + ", as " + uri})
	}
	if s.ISCSI != "" {
		summary = append(summary, []string{"iSCSI", s.ISCSI + ", as iscsi://" + portalOf(s.Listeners) + "/" + s.ISCSIPrefix + ":VOLUME/0"})
	}
	if s.HTTP != "" {
		summary = append(summary, []string{"Page", pageURL(s.Listeners)})
	}
	text := table(summary) + "\n" + tiersText(s.Tiers) + "\n" + devicesText(s.Devices)
	if len(s.Accounts) > 0 {
		text += "\n" + accountsText(s.Accounts)
	}
	if len(s.Sources) > 0 {
		text += "\n" + sourcesText(s.Sources)
	}
	return text + lossText(s.Lost)
}

func lastBackupText(s api.Status) string {
	text := "none"
	if !s.LastBackup.IsZero() {
		text = ageText(time.Since(s.LastBackup)) + " ago, at " + timeText(s.LastBackup)
	}
	if s.BackupSchedule.EverySeconds > 0 {
		text += "; " + backupScheduleText(s.BackupSchedule)
	}
	return text
}

func survivesText(devices int) string {
	if devices == 0 {
		return "no loss of a device"
	}
	return "the loss of " + count(devices, "device")
}

func tiersText(all api.Tiers) string {
	tiers := [][]string{{"TIER", "DATA+PARITY", "USED", "SURVIVES"}}
	for _, t := range []struct {
		name string
		api.Tier
	}{{"ssd", all.SSD}, {"hdd", all.HDD}} {
		if t.Tier != (api.Tier{}) {
			tiers = append(tiers, []string{t.name, fmt.Sprintf("%d+%d", t.Data, t.Parity), units.FormatSize(t.UsedBytes), survivesText(t.Survives)})
		}
	}
	if all.Cloud.UsedBytes > 0 {
		tiers = append(tiers, []string{"cloud", "-", units.FormatSize(all.Cloud.UsedBytes), "what its stores survive"})
	}
	if all.Foreign.UsedBytes > 0 {
		tiers = append(tiers, []string{"foreign", "-", units.FormatSize(all.Foreign.UsedBytes), "what its sources survive: " + unprotected})
	}
	return table(tiers)
}

func lossText(lost []api.Loss) string {
	const shownRanges = 8
	if len(lost) == 0 {
		return ""
	}
	rows := [][]string{{"VOLUME", "LOST", "RANGES (OFFSET+LENGTH)"}}
	for _, l := range lost {
		var ranges []string
		for _, r := range l.Ranges[:min(len(l.Ranges), shownRanges)] {
			ranges = append(ranges, fmt.Sprintf("%d+%d", r.Offset, r.Length))
		}
		if len(l.Ranges) > shownRanges {
			ranges = append(ranges, "and more: see --json")
		}
		rows = append(rows, []string{l.Name, units.FormatSize(l.LostBytes), strings.Join(ranges, " ")})
	}
	return "\n" + table(rows)
}
