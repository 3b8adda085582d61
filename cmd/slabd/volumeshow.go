package main

import (
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server"
	"github.com/slabd/slabd/server/api"
)

// unmeasured stands for a figure that the server is still working out.
const unmeasured = "measuring"

func (c *cli) volumeListCommand() *cobra.Command {
	return &cobra.Command{
		Use:        "list",
		SuggestFor: []string{"ls"},
		Short:      "List the volumes",
		Long:       "List the volumes. FREES is what deleting one, with its snapshots, would give back.",
		Example:    "  slabd volume list --json | jq -r '.[].name'",
		Args:       operands,
		RunE:       query(c, (*api.Client).Volumes, volumesText),
	}
}

func volumesText(volumes []api.Volume) string {
	if len(volumes) == 0 {
		return "No volumes: make one with `slabd volume create NAME SIZE`.\n"
	}
	rows := [][]string{{"NAME", "SIZE", "MAPPED", "FREES", "SNAPSHOTS", "SECTOR", "ATTACHED"}}
	for _, v := range volumes {
		rows = append(rows, []string{
			v.Name, units.FormatSize(v.SizeBytes), units.FormatSize(v.MappedBytes), measuredText(v.FreedBytes),
			strconv.Itoa(v.SnapshotCount), strconv.Itoa(v.SectorBytes), attachedText(v.Attached),
		})
	}
	return table(rows)
}

func measuredText(bytes *int64) string {
	if bytes == nil {
		return unmeasured
	}
	return units.FormatSize(*bytes)
}

func attachedText(connections int) string {
	if connections == 0 {
		return "no"
	}
	return count(connections, "connection")
}

func (c *cli) volumeShowCommand() *cobra.Command {
	return &cobra.Command{
		Use:        "show NAME",
		SuggestFor: []string{"info"},
		Short:      "Describe a volume, its rules and its snapshots",
		Example:    "  slabd volume show db",
		Args:       operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			if err := server.CheckName(args[0]); err != nil {
				return usage(err)
			}
			v, err := c.client().Volume(cmd.Context(), args[0], true)
			if err != nil {
				return err
			}
			return show(c, v, volumeText(v))
		}),
	}
}

func storedText(v api.VolumeDetail) string {
	s := v.Stored
	text := fmt.Sprintf("%s on ssd, %s on hdd, %s in the cloud, %s staged", measuredText(s.SSDBytes), measuredText(s.HDDBytes), measuredText(s.CloudBytes), measuredText(s.StagedBytes))
	if v.Foreign != nil {
		text += ", " + measuredText(s.ForeignBytes) + " on its source"
	}
	return text
}

func volumeText(v api.VolumeDetail) string {
	frees, stored, score, met := measuredText(v.FreedBytes), unmeasured, unmeasured, "yes"
	if v.SnapshotCount > 0 && v.FreedBytes != nil {
		frees += " with its snapshots; " + measuredText(v.ExclusiveBytes) + " is in the volume alone"
	}
	if v.LayoutScore != nil && v.LowestLayoutScore != nil {
		stored = storedText(v)
		score = fmt.Sprintf("%d (lowest range %d)", *v.LayoutScore, *v.LowestLayoutScore)
	}
	if !v.MeetsObjectives {
		met = "not yet: the data follows in the background"
	}
	rows := [][]string{
		{"Name", v.Name},
		{"UUID", v.UUID},
		{"Size", fmt.Sprintf("%s (%d bytes)", units.FormatSize(v.SizeBytes), v.SizeBytes)},
		{"Mapped", units.FormatSize(v.MappedBytes)},
		{"Stored", stored},
		{"Deleting frees", frees},
		{"Objectives", objectivesText(v.Objectives)},
		{"Objectives met", met},
		{"Layout score", score},
		{"Sector", count(v.SectorBytes, "byte")},
		{"Attached", attachedText(v.Attached)},
		{"Created", timeText(v.Created)},
	}
	if !v.HeldUntil.IsZero() {
		rows = append(rows, []string{"Held", "where `slabd tier` put it, until " + timeText(v.HeldUntil)})
	}
	if s := v.Foreign; s != nil {
		rows = append(rows, []string{"Source", fmt.Sprintf("%s (%s; %s)", s.Source, s.Mode, sourceStateText(*s))})
	}
	if v.Origin != "" {
		rows = append(rows, []string{"Origin", v.Origin})
	}
	text := table(append(rows, []string{"Schedule", scheduleText(v.Schedule)}, []string{"Open to", audienceText(v)}))
	if len(v.Rules) > 0 {
		text += "\n" + rulesText(v.Rules)
	}
	if len(v.Snapshots) > 0 {
		text += "\n" + snapshotsText(v.Snapshots)
	}
	return text
}
