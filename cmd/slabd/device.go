package main

import (
	"cmp"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) deviceCommand() *cobra.Command {
	return group("device", "List, add, remove, replace or fail the pool's devices", &cobra.Command{
		Use:        "list",
		SuggestFor: []string{"ls"},
		Short:      "List the devices, with their state and errors",
		Example:    `  slabd device list --json | jq -r '.[] | select(.state != "online") | .path'`,
		Args:       operands,
		RunE:       query(c, (*api.Client).Devices, devicesText),
	}, c.deviceAddCommand(), c.deviceRemoveCommand(), c.deviceReplaceCommand(), c.deviceFailCommand())
}

func devicesText(devices []api.Device) string {
	rows := [][]string{{"DEVICE", "TIER", "SIZE", "USED", "ERRORS", "REPAIRS", "STATE"}}
	for _, d := range devices {
		rows = append(rows, []string{
			cmp.Or(d.Path, "-"), d.Tier, units.FormatSize(d.SizeBytes), units.FormatSize(d.UsedBytes),
			strconv.FormatInt(d.ReadErrors+d.ChecksumErrors, 10), strconv.FormatInt(d.Repairs, 10), stateText(d.State, d.Reason),
		})
	}
	return table(rows)
}
