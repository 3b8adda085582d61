package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/server"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) snapshotScheduleCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "schedule VOL",
		Short: "Take snapshots at an interval",
		Long: `Take a snapshot at an interval, named auto-DATE-TIME in UTC, and delete the oldest of
those beyond --keep. Other snapshots are left alone. A volume has one schedule, which
this replaces. --every 0 ends it, and keeps the snapshots.`,
		Example: "  slabd snapshot schedule db --every 1h --keep 24\n  slabd snapshot schedule db --every 0",
		Args:    operands,
	}
	readSchedule := scheduleFlags(cmd, "snapshots")
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		if err := server.CheckName(args[0]); err != nil {
			return usage(err)
		}
		schedule, err := readSchedule()
		if err != nil {
			return err
		}
		v, err := c.client().SetSchedule(cmd.Context(), args[0], schedule)
		if err != nil {
			return err
		}
		return show(c, v, fmt.Sprintf("Schedule of volume %s: %s.\n", v.Name, scheduleText(v.Schedule)))
	})
	return cmd
}

// scheduleFlags gives a command --every and --keep, and returns what reads them.
func scheduleFlags(cmd *cobra.Command, things string) func() (api.Schedule, error) {
	var every *int64
	cmd.Flags().Func("every", "the `DURATION` between "+things+", such as 30s, 12h, 31d or 2w; 0 ends the schedule", into(&every, parseSeconds))
	keep := cmd.Flags().Int("keep", 0, "keep the newest `N`")
	return func() (api.Schedule, error) {
		switch {
		case every == nil:
			return api.Schedule{}, usage(errors.New("missing --every: give an interval such as 1h, or 0 to end the schedule"))
		case *every > 0 && *keep < 1:
			return api.Schedule{}, usage(fmt.Errorf("give --keep with the number of %s to keep, 1 or more", things))
		}
		return api.Schedule{EverySeconds: *every, Keep: *keep}, nil
	}
}

func scheduleText(s api.Schedule) string {
	if s.EverySeconds == 0 {
		return "none"
	}
	return fmt.Sprintf("every %s, keep %d, next at %s", secondsText(s.EverySeconds), s.Keep, timeText(s.Next))
}
