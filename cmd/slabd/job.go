package main

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) jobsCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "jobs",
		Short:   "List the running and recent jobs",
		Long:    "List the running and recent jobs. Work that the pool began by itself has no ID.",
		Example: "  slabd gc --detach && slabd jobs",
		Args:    operands,
		RunE:    query(c, (*api.Client).Jobs, jobsText),
	}
}

func (c *cli) waitCommand() *cobra.Command {
	return c.jobCommand(api.JobWait, "Wait until staged writes are in slabs and no background work is due", "Staged writes are in slabs, and no work is due.")
}

func (c *cli) gcCommand() *cobra.Command {
	return c.jobCommand(api.JobGC, "Reclaim now all the space that can be", "Reclaimed all the space that can be.")
}

// jobCommand starts a job and follows it to its end.
func (c *cli) jobCommand(kind api.JobKind, short, done string) *cobra.Command {
	var detach bool
	cmd := &cobra.Command{
		Use:     string(kind),
		Short:   short,
		Long:    short + ".\n\nCtrl-C ends the waiting, but not the job.",
		Example: fmt.Sprintf("  slabd %s && slabd status", kind),
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			ctx, stop := interruptible(cmd)
			defer stop()
			job, err := c.client().StartJob(ctx, api.JobSpec{Kind: kind})
			if err != nil {
				return err
			}
			if detach {
				return show(c, job, fmt.Sprintf("Started job %d; follow it with `slabd jobs`.\n", job.ID))
			}
			if job, err = c.follow(ctx, job); err != nil {
				return err
			}
			return show(c, job, done+"\n")
		}),
	}
	cmd.Flags().BoolVar(&detach, "detach", false, "leave it running as a job, and return at once")
	return cmd
}

func (c *cli) follow(ctx context.Context, job api.Job) (api.Job, error) {
	update, finish := progress(string(job.Kind))
	defer finish()
	for job.State == api.JobRunning {
		now, err := c.client().AwaitJob(ctx, job.ID)
		if ctx.Err() != nil {
			return job, fmt.Errorf("stopped waiting, but job %d goes on: follow it with `slabd jobs`", job.ID)
		}
		if err != nil {
			return job, fmt.Errorf("lost track of job %d: %w", job.ID, err)
		}
		job = now
		update(job.DoneBytes, job.TotalBytes)
	}
	if job.State == api.JobFailed {
		return job, fmt.Errorf("%s failed: %s", job.Kind, job.Error)
	}
	return job, nil
}

func jobsText(jobs []api.Job) string {
	if len(jobs) == 0 {
		return "No jobs.\n"
	}
	rows := [][]string{{"ID", "JOB", "STARTED", "PROGRESS", "STATE"}}
	for _, j := range jobs {
		id, started, share, state := "-", "-", "-", string(j.State)
		if j.ID != 0 {
			id, started = strconv.FormatInt(j.ID, 10), timeText(j.Started)
		}
		if j.TotalBytes > 0 {
			share = units.FormatSize(j.DoneBytes) + " of " + units.FormatSize(j.TotalBytes)
		}
		if j.Error != "" {
			state += ": " + j.Error
		}
		rows = append(rows, []string{id, strings.TrimSpace(string(j.Kind) + " " + j.Subject), started, share, state})
	}
	return table(rows)
}
