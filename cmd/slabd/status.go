package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) statusCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "status",
		Short:   "Show the pool's health, space and devices",
		Long:    "Show the pool's health, space and devices. This succeeds, whatever the health, once the server is up.",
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
	summary := [][]string{{"Pool", s.Pool}, {"Health", healthText(s)}, {"Space", space}}
	if s.NBD != "" {
		_, uri := nbdTarget(s.Listeners, "VOLUME")
		summary = append(summary, []string{"NBD", s.NBD + tlsText(s.Listeners) + ", as " + uri})
	}
	if s.ISCSI != "" {
		summary = append(summary, []string{"iSCSI", s.ISCSI + ", as iscsi://" + portalOf(s.Listeners) + "/" + s.ISCSIPrefix + ":VOLUME/0"})
	}
	tiers := [][]string{{"TIER", "DATA+PARITY", "USED", "SURVIVES"}}
	for _, t := range []struct {
		name string
		api.Tier
	}{{"ssd", s.Tiers.SSD}, {"hdd", s.Tiers.HDD}} {
		survives := "no loss of a device"
		if t.Survives > 0 {
			survives = "the loss of " + count(t.Survives, "device")
		}
		if t.Tier != (api.Tier{}) {
			tiers = append(tiers, []string{t.name, fmt.Sprintf("%d+%d", t.Data, t.Parity), units.FormatSize(t.UsedBytes), survives})
		}
	}
	return table(summary) + "\n" + table(tiers) + "\n" + devicesText(s.Devices)
}
