package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server"
	"github.com/slabd/slabd/server/api"
)

// objectiveFlags gives a command the flags that fill in changes.
func objectiveFlags(cmd *cobra.Command, changes *api.ObjectiveChanges) {
	flags := cmd.Flags()
	flags.Func("tiering", "the `POLICY` for where data lies: auto (at first), local, ssd, snapshot-only or cloud",
		into(&changes.Tiering, verbatim))
	flags.Func("cooling", "the `DURATION` that data must go unread before the cloud: at first 31d, or 2d under snapshot-only", into(&changes.CoolingSeconds, parseSeconds))
	flags.Func("compression", "compress blocks: `on|off` (on at first)", into(&changes.Compression, parseSwitch))
	flags.Func("dedup", "share blocks that are the same: `on|off` (off at first)", into(&changes.Dedup, parseSwitch))
	flags.Func("layout", "the least layout `SCORE` on HDD, from 0 (at first) to 100", into(&changes.Layout, parseWhole))
	flags.Func("max-iops", "at most `N` requests a second; 0 or off is no limit", into(&changes.MaxIOPS, limit(func(text string) (int64, error) {
		n, err := parseWhole(text)
		return int64(n), err
	})))
	flags.Func("max-bandwidth", "at most `SIZE` a second; 0 or off is no limit", into(&changes.MaxBytesPerSecond, limit(parseRate)))
}

// checkObjectives refuses a name, or objectives, that no pool would give a volume.
func checkObjectives(name string, changes api.ObjectiveChanges) error {
	const anySize = 1 << 20
	return server.CheckVolume(api.VolumeSpec{Name: name, SizeBytes: anySize, Objectives: changes})
}

func objectivesText(o api.Objectives) string {
	word := map[bool]string{true: "on", false: "off"}
	text := "tiering " + o.Tiering
	if o.Tiering == "auto" || o.Tiering == "snapshot-only" {
		text += ", cooling " + secondsText(o.CoolingSeconds)
	}
	text += fmt.Sprintf(", compression %s, dedup %s, layout %d", word[o.Compression], word[o.Dedup], o.Layout)
	if o.MaxIOPS > 0 {
		text += fmt.Sprintf(", max-iops %d", o.MaxIOPS)
	}
	if o.MaxBytesPerSecond > 0 {
		text += ", max-bandwidth " + units.FormatSize(o.MaxBytesPerSecond) + "/s"
	}
	return text
}

func (c *cli) volumeSetCommand() *cobra.Command {
	var changes api.ObjectiveChanges
	cmd := &cobra.Command{
		Use:   "set NAME",
		Short: "Change a volume's objectives",
		Long: `Change the objectives that are given, and leave the others. New writes follow at once,
and existing data in the background, while hosts stay attached.`,
		Example: "  slabd volume set db --dedup on --layout 80\n  slabd volume set db --max-iops 5000 --max-bandwidth off",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			if changes == (api.ObjectiveChanges{}) {
				return usage(errors.New("nothing to set: give --tiering, --cooling, --compression, --dedup, --layout, --max-iops or --max-bandwidth"))
			}
			if err := checkObjectives(args[0], changes); err != nil {
				return usage(err)
			}
			v, err := c.client().SetObjectives(cmd.Context(), args[0], changes)
			if err != nil {
				return err
			}
			text := fmt.Sprintf("Volume %s now has %s.\n", v.Name, objectivesText(v.Objectives))
			if !v.MeetsObjectives {
				text += "Its data follows in the background; `slabd wait` waits for that.\n"
			}
			return show(c, v, text)
		}),
	}
	objectiveFlags(cmd, &changes)
	return cmd
}
