package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) backupCommand() *cobra.Command {
	return group("backup", "Back volumes up to a cloud account, and restore them on any server",
		c.backupCreateCommand(), c.backupListCommand(), c.backupVerifyCommand(),
		c.backupDeleteCommand(), c.backupScheduleCommand(), c.backupRestoreCommand())
}

// backupFlags gives a command --account, and returns what reads that and the volumes in the arguments.
func backupFlags(cmd *cobra.Command) func(args []string) (api.BackupSpec, error) {
	account := cmd.Flags().String("account", "", "back up to the account `NAME` (default the best one that works)")
	return func(args []string) (spec api.BackupSpec, err error) {
		for _, name := range args {
			err = cmp.Or(err, server.CheckName(name))
		}
		return api.BackupSpec{Account: *account, Volumes: args}, cmp.Or(usage(err), checkAccountName(*account))
	}
}

// checkAccountName refuses a malformed name. An empty one leaves the choice to the server.
func checkAccountName(name string) error {
	if name == "" {
		return nil
	}
	return usage(server.CheckName(name))
}

// withBackup reports on the backup of a job that has ended.
func withBackup(report func(api.Job, api.Backup) error) func(api.Job) error {
	return func(job api.Job) error {
		if job.Backup == nil {
			return errors.New("the server did not say which backup it was: see `slabd backup list`")
		}
		return report(job, *job.Backup)
	}
}

func (c *cli) backupCreateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create [VOL]...",
		Short: "Back up all volumes, or those named, at one instant",
		Long: `Back up all volumes, or those named, with their snapshots, at one instant, while hosts
stay attached. Only the blocks that the account lacks are uploaded.`,
		Example: "  slabd backup create\n  slabd backup create db logs --account aws --json | jq -r .id",
	}
	readSpec := backupFlags(cmd)
	return c.withJob(cmd, func(ctx context.Context, args []string) (api.Job, error) {
		spec, err := readSpec(args)
		if err != nil {
			return api.Job{}, err
		}
		return c.client().CreateBackup(ctx, spec)
	}, withBackup(func(_ api.Job, b api.Backup) error {
		return show(c, b, fmt.Sprintf("Created backup %s of %s in account %s; %s had to be sent.\n",
			b.ID, count(len(b.Volumes), "volume"), b.Account, units.FormatSize(b.SentBytes)))
	}))
}

func (c *cli) backupListCommand() *cobra.Command {
	var key api.Key
	cmd := &cobra.Command{
		Use:        "list [ACCOUNT]",
		SuggestFor: []string{"ls"},
		Short:      "List the backups in the accounts, oldest first",
		Long: `List the backups in an account, or in all, whichever pool made them. STORED is all the
objects that one needs, which it may share with others.`,
		Example: "  slabd backup list aws",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			if err := checkAccountName(optional(args, 0)); err != nil {
				return err
			}
			found, err := c.client().Backups(cmd.Context(), optional(args, 0), key)
			if err != nil {
				return err
			}
			if err := show(c, found.Backups, backupsText(found.Backups)); err != nil || found.Problem == "" {
				return err
			}
			return errors.New("the list is not complete: " + found.Problem)
		}),
	}
	keyFlag(cmd, &key, otherKeyHelp)
	return cmd
}

func backupsText(backups []api.Backup) string {
	if len(backups) == 0 {
		return "No backups: make one with `slabd backup create`.\n"
	}
	rows := [][]string{{"BACKUP", "ACCOUNT", "POOL", "CREATED", "STORED", "VOLUMES", "STATE"}}
	for _, b := range backups {
		pool, state := b.Pool, stateText(b.State, b.Problem)
		if b.Own {
			pool = "this"
		}
		if len(b.PinnedBy) > 0 {
			state += ", read by " + count(len(b.PinnedBy), "pool")
		}
		var names []string
		for _, v := range b.Volumes {
			names = append(names, v.Name)
		}
		rows = append(rows, []string{b.ID, b.Account, pool, timeText(b.Created), units.FormatSize(b.ObjectBytes), cmp.Or(namesText(names), "-"), state})
	}
	return table(rows)
}

func (c *cli) backupVerifyCommand() *cobra.Command {
	var v api.Verification
	cmd := &cobra.Command{
		Use:     "verify [ID]",
		Short:   "Check that a backup can be restored",
		Long:    "Download and check a backup's manifest, catalog and objects. Without an ID, it is the account's newest.",
		Example: "  slabd backup verify --quick",
	}
	cmd.Flags().StringVar(&v.Account, "account", "", "look in the account `NAME`")
	cmd.Flags().BoolVar(&v.Quick, "quick", false, "see only that each object is there with its length")
	keyFlag(cmd, &v.Key, otherKeyHelp)
	return c.withJob(cmd, func(ctx context.Context, args []string) (api.Job, error) {
		if err := checkAccountName(v.Account); err != nil {
			return api.Job{}, err
		}
		v.ID = optional(args, 0)
		return c.client().VerifyBackup(ctx, v)
	}, withBackup(func(_ api.Job, b api.Backup) error {
		verdict := map[bool]string{false: "is whole, with", true: "has all of"}[v.Quick]
		return show(c, b, fmt.Sprintf("Backup %s %s its %s in %s.\n", b.ID, verdict, units.FormatSize(b.ObjectBytes), count(b.Objects, "object")))
	}))
}

func (c *cli) backupDeleteCommand() *cobra.Command {
	return &cobra.Command{
		Use:        "delete ID",
		SuggestFor: []string{"rm", "remove", "destroy"},
		Short:      "Delete one of this pool's backups",
		Long: `Delete one of this pool's backups. It cannot be restored from then on. Its objects go after
the retention time, once no volume that was restored from it reads them.

This asks first on a terminal, and needs --yes elsewhere.`,
		Example: "  slabd backup delete \"$(slabd backup list --json | jq -r '.[0].id')\"",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			if args[0] == "" {
				return usage(errors.New("the ID is empty: `slabd backup list` shows them"))
			}
			if err := c.confirm(fmt.Sprintf("delete backup %q", args[0])); err != nil {
				return err
			}
			e, err := c.client().DeleteBackup(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			return show(c, e, expiryText("Backup "+args[0], e))
		}),
	}
}

func (c *cli) backupScheduleCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "schedule [VOL]...",
		Short: "Take backups at an interval",
		Long: `Back up all volumes, or those named, at an interval, and delete the oldest of those backups
beyond --keep. Others are left alone. The pool has one schedule, which this replaces.
--every 0 ends it, and keeps the backups.`,
		Example: "  slabd backup schedule --every 6h --keep 28\n  slabd backup schedule --every 0",
		Args:    operands,
	}
	readSpec, readSchedule := backupFlags(cmd), scheduleFlags(cmd, "backups")
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		spec, specErr := readSpec(args)
		schedule, err := readSchedule()
		if err := cmp.Or(specErr, err); err != nil {
			return err
		}
		s, err := c.client().SetBackupSchedule(cmd.Context(), api.BackupSchedule{Schedule: schedule, BackupSpec: spec})
		if err != nil {
			return err
		}
		return show(c, s, "Schedule of backups: "+backupScheduleText(s)+".\n")
	})
	return cmd
}

func backupScheduleText(s api.BackupSchedule) string {
	text := scheduleText(s.Schedule)
	if len(s.Volumes) > 0 {
		text += ", of " + namesText(s.Volumes)
	}
	if s.Account != "" {
		text += ", to " + s.Account
	}
	return text
}

func (c *cli) backupRestoreCommand() *cobra.Command {
	r := api.Restoration{Volumes: map[string]string{}}
	cmd := &cobra.Command{
		Use:   "restore ACCOUNT",
		Short: "Add a backup's volumes to this pool",
		Long: `Add the volumes of an account's newest backup to this pool, all or none, with their
snapshots, objectives and rules. They are served as soon as the catalog is read. Data comes
from the bucket on demand and in the background, or all of it now with "slabd tier".`,
		Example: `  slabd cloud add aws s3://my-bucket/slabd --key-file master.key && slabd backup restore aws
  slabd backup restore aws --id "$id" --volume db=db-monday`,
	}
	flags := cmd.Flags()
	flags.StringVar(&r.ID, "id", "", "restore the backup `ID` (default the newest)")
	flags.Func("volume", "restore only the volume `NAME[=NEW]`, under a new name if one is given; may be repeated", func(text string) error {
		name, fresh, renamed := strings.Cut(text, "=")
		if !renamed {
			fresh = name
		}
		if _, twice := r.Volumes[name]; twice {
			return fmt.Errorf("volume %q is given twice", name)
		}
		r.Volumes[name] = fresh
		return cmp.Or(server.CheckName(name), server.CheckName(fresh))
	})
	flags.BoolVar(&r.Partial, "partial", false, "restore even if objects are missing; their blocks give I/O errors")
	keyFlag(cmd, &r.Key, otherKeyHelp)
	return c.withJob(cmd, named(func(ctx context.Context, account string) (api.Job, error) {
		if r.Account = account; flags.Changed("id") && r.ID == "" { // An unset variable must not choose the newest.
			return api.Job{}, usage(errors.New("--id is empty: `slabd backup list` shows the backups"))
		}
		return c.client().RestoreBackup(ctx, r)
	}), withBackup(func(job api.Job, b api.Backup) error {
		return show(c, job, fmt.Sprintf("Restored %s from backup %s of %s.\n", cmp.Or(namesText(job.Volumes), "no volume"), b.ID, timeText(b.Created)))
	}))
}
