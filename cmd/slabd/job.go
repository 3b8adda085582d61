package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/server"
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

// jobCommand is the command for a job that takes no arguments and has no result.
func (c *cli) jobCommand(kind api.JobKind, short, done string) *cobra.Command {
	return c.withJob(&cobra.Command{
		Use:     string(kind),
		Short:   short,
		Long:    short + ".",
		Example: fmt.Sprintf("  slabd %s && slabd status", kind),
	}, c.starter(kind), func(job api.Job) error { return show(c, job, done+"\n") })
}

// jobStarter asks the server for a command's job.
type jobStarter func(ctx context.Context, args []string) (api.Job, error)

func (c *cli) starter(kind api.JobKind) jobStarter {
	return func(ctx context.Context, _ []string) (api.Job, error) {
		return c.client().StartJob(ctx, api.JobSpec{Kind: kind})
	}
}

// named starts the job of a command whose one argument is a name.
func named(start func(ctx context.Context, name string) (api.Job, error)) jobStarter {
	return func(ctx context.Context, args []string) (api.Job, error) {
		if err := server.CheckName(args[0]); err != nil {
			return api.Job{}, usage(err)
		}
		return start(ctx, args[0])
	}
}

// withJob has a command start a job, follow it to its end, and report on it.
func (c *cli) withJob(cmd *cobra.Command, start jobStarter, report func(api.Job) error) *cobra.Command {
	detach := cmd.Flags().Bool("detach", false, "leave it running as a job, and return at once")
	cmd.Long += "\n\nCtrl-C ends the waiting, but not the job."
	cmd.Args = operands
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		ctx, stop := interruptible(cmd)
		defer stop()
		job, err := start(ctx, args)
		switch {
		case err != nil && ctx.Err() != nil:
			return errors.New("stopped waiting, but the job may have begun: see `slabd jobs`")
		case err != nil:
			return err
		case *detach:
			return show(c, job, fmt.Sprintf("Started job %d; follow it with `slabd jobs`.\n", job.ID))
		}
		if job, err = c.follow(ctx, job); err != nil {
			return err
		}
		warn(job.Warnings...)
		return report(job)
	})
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
		id, started, share := "-", "-", "-"
		if j.ID != 0 {
			id, started = strconv.FormatInt(j.ID, 10), timeText(j.Started)
		}
		if j.TotalBytes > 0 {
			share = shareText(j.DoneBytes, j.TotalBytes)
		}
		rows = append(rows, []string{id, strings.TrimSpace(string(j.Kind) + " " + j.Subject), started, share, stateText(string(j.State), j.Error)})
	}
	return table(rows)
}
