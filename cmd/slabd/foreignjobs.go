package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/server/api"
)

func (c *cli) foreignDestageCommand() *cobra.Command {
	return c.withJob(&cobra.Command{
		Use:   "destage NAME",
		Short: "Write a volume's staged writes to its source now",
		Long: `Write to an in-place volume's source all that hosts have written so far, and flush it. The
server also does this by itself. Old blocks that snapshots need are copied into the pool first.`,
		Example: "  slabd foreign destage db",
	}, named(func(ctx context.Context, name string) (api.Job, error) { return c.client().Destage(ctx, name) }),
		func(job api.Job) error { return show(c, job, "Destaged volume "+job.Subject+".\n") })
}

func (c *cli) foreignMigrateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "migrate NAME",
		Short: "Copy a volume into the pool, online, and let its source go",
		Long: `Copy into the pool all that a volume, its snapshots and its clones have on their source, while
hosts keep writing, and then let the source go. That is not written from now on, so it
does not end up current. The migration goes on after a restart.`,
		Example: "  slabd foreign migrate db --rate 100M --detach\n  slabd foreign migrate db --stop",
	}
	var rate *int64
	cmd.Flags().Func("rate", "read at most `SIZE` a second, from 1M; 0 or off is no limit", into(&rate, limit(parseRate)))
	stop := cmd.Flags().Bool("stop", false, "end the migration; an in-place volume is destaged again")
	migrate := c.withJob(cmd, named(func(ctx context.Context, name string) (api.Job, error) {
		var m api.Migration
		if rate != nil {
			m.BytesPerSecond = *rate
		}
		return c.client().Migrate(ctx, name, m)
	}), func(job api.Job) error {
		return show(c, job, "Migrated volume "+job.Subject+": it is all in the pool, and its source is free.\n")
	}).RunE
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		if !*stop {
			return migrate(cmd, args)
		}
		if rate != nil {
			return usage(errors.New("--stop takes no --rate"))
		}
		if _, err := c.lookUpForeign(cmd, args[0]); err != nil {
			return err
		}
		s, err := c.client().StopMigration(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		return show(c, s, fmt.Sprintf("Volume %s is not being migrated, and still needs %s.\n", args[0], s.Source))
	})
	return cmd
}

func (c *cli) foreignReleaseCommand() *cobra.Command {
	var source string
	cmd := c.withJob(&cobra.Command{
		Use:   "release NAME",
		Short: "Hand an in-place source back, current, and drop its volume",
		Long: `Destage an in-place volume, let go of its source, and delete the volume with its snapshots.
Its clones are given copies of what they have on the source. No host may be attached.

This asks first on a terminal, and needs --yes elsewhere.`,
		Example: "  slabd foreign release db",
	}, func(ctx context.Context, args []string) (api.Job, error) { return c.client().Release(ctx, args[0]) },
		func(job api.Job) error {
			return show(c, job, fmt.Sprintf("Released %s, which has all that volume %s had.\n", source, job.Subject))
		})
	// The question comes before the job's hold on Ctrl-C.
	cmd.PreRunE = action(func(cmd *cobra.Command, args []string) error {
		v, err := c.lookUpForeign(cmd, args[0])
		if err != nil {
			return err
		}
		if err := errors.Join(checkWritesBack(v), checkDetached("volume", v.Name, connections(v))); err != nil {
			return err
		}
		source = v.Foreign.Source
		fmt.Fprint(os.Stderr, releaseText(v))
		return c.confirm(fmt.Sprintf("release %s and drop volume %q", source, v.Name))
	})
	return cmd
}

// releaseText says what becomes of all that depends on a volume's source.
func releaseText(v api.VolumeDetail) (text string) {
	var snapshots, clones []string
	for _, s := range v.Snapshots {
		snapshots = append(snapshots, s.Name)
	}
	for _, name := range v.Foreign.Dependents {
		if volume, _, _ := strings.Cut(name, "@"); volume != v.Name && !slices.Contains(clones, volume) {
			clones = append(clones, volume)
		}
	}
	if len(snapshots) > 0 {
		text = fmt.Sprintf("Releasing deletes %s: %s. To keep one, clone it first.\n", count(len(snapshots), "snapshot"), namesText(snapshots))
	}
	if len(clones) > 0 {
		text += fmt.Sprintf("Releasing copies into the pool what is on the source of %s: %s.\n", count(len(clones), "clone"), namesText(clones))
	}
	return text
}
