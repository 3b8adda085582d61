package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) snapshotScheduleCommand() *cobra.Command {
	var every *time.Duration
	var keep int
	cmd := &cobra.Command{
		Use:   "schedule VOL",
		Short: "Take snapshots at an interval",
		Long: `Take a snapshot at an interval, named auto-DATE-TIME in UTC, and delete the oldest of
those beyond --keep. Other snapshots are left alone. A volume has one schedule, which
this replaces. --every 0 ends it, and keeps the snapshots.`,
		Example: "  slabd snapshot schedule db --every 1h --keep 24\n  slabd snapshot schedule db --every 0",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			switch err := server.CheckName(args[0]); {
			case err != nil:
				return usage(err)
			case every == nil:
				return usage(errors.New("missing --every: give an interval such as 1h, or 0 to end the schedule"))
			case *every > 0 && keep < 1:
				return usage(errors.New("give --keep with the number of snapshots to keep, 1 or more"))
			}
			v, err := c.client().SetSchedule(cmd.Context(), args[0], api.Schedule{EverySeconds: int64(*every / time.Second), Keep: keep})
			if err != nil {
				return err
			}
			return show(c, v, fmt.Sprintf("Schedule of volume %s: %s.\n", v.Name, scheduleText(v.Schedule)))
		}),
	}
	cmd.Flags().Func("every", "the `DURATION` between snapshots, such as 30s, 12h, 31d or 2w; 0 ends the schedule", into(&every, units.ParseDuration))
	cmd.Flags().IntVar(&keep, "keep", 0, "keep the newest `N`")
	return cmd
}

func scheduleText(s api.Schedule) string {
	if s.EverySeconds == 0 {
		return "none"
	}
	return fmt.Sprintf("every %s, keep %d, next at %s", units.FormatDuration(time.Duration(s.EverySeconds)*time.Second), s.Keep, timeText(s.Next))
}
