package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) scrubCommand() *cobra.Command {
	return c.withJob(&cobra.Command{
		Use:   "scrub",
		Short: "Read everything from the media, and repair what is damaged",
		Long: `Read all data, parity, labels and catalog from the media, and repair what is damaged.
This fails if anything is lost. The server also scrubs by itself, every 30 days.`,
		Example: "  slabd scrub --json | jq .repaired_bytes",
	}, c.starter(api.JobScrub), func(job api.Job) error {
		if job.Scrub == nil {
			return errors.New("the server did not say what the scrub found: see `slabd status`")
		}
		if err := show(c, job.Scrub, "Scrubbed: "+scrubResultText(*job.Scrub)+".\n"); err != nil || job.Scrub.LostBytes == 0 {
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
