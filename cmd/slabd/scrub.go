package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) scrubCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "scrub",
		Short: "Read everything from the media, and repair what is damaged",
		Long: `Read all data, parity, labels and catalog from the media, and repair what is damaged.
This fails if anything is lost. The server also scrubs by itself, every 30 days.

With --cloud, download and check every object instead. What a missing or altered one held
is uploaded again, if the devices have a copy.`,
		Example: "  slabd scrub --json | jq .repaired_bytes",
	}
	cloud := cmd.Flags().Bool("cloud", false, "check the objects in the cloud accounts")
	return c.withJob(cmd, func(ctx context.Context, args []string) (api.Job, error) {
		if *cloud {
			return c.starter(api.JobScrubCloud)(ctx, args)
		}
		return c.starter(api.JobScrub)(ctx, args)
	}, func(job api.Job) error {
		if job.Scrub == nil {
			return errors.New("the server did not say what the scrub found: see `slabd status`")
		}
		text := "Scrubbed: " + scrubResultText(*job.Scrub) + ".\n"
		if *cloud {
			text += fmt.Sprintf("Missing or altered: %d of %s.\n", job.Scrub.LostObjects, count(job.Scrub.Objects, "object"))
		}
		if job.Scrub.LostObjects > 0 {
			warn("a backup that needs a lost object is not whole: see `slabd backup verify`, and take another")
		}
		if err := show(c, job.Scrub, text); err != nil || job.Scrub.LostBytes == 0 {
			return err
		}
		return fmt.Errorf("%s cannot be repaired: `slabd status` lists the volumes and ranges", units.FormatSize(job.Scrub.LostBytes))
	})
}

func scrubResultText(r api.ScrubResult) string {
	return fmt.Sprintf("%s checked, %s repaired, %s lost", units.FormatSize(r.CheckedBytes), units.FormatSize(r.RepairedBytes), units.FormatSize(r.LostBytes))
}

func scrubText(s api.Scrub) string {
	switch {
	case s.Running:
		return "running over " + units.FormatSize(s.TotalBytes) + ": " + scrubResultText(s.ScrubResult)
	case s.Started.IsZero():
		return "none yet"
	}
	return "ended " + timeText(s.Ended) + ": " + scrubResultText(s.ScrubResult)
}
