package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) snapshotCommand() *cobra.Command {
	return group("snapshot", "Take, compare, roll back to and delete snapshots",
		c.snapshotCreateCommand(), c.snapshotListCommand(), c.snapshotDeleteCommand(),
		c.snapshotRollbackCommand(), c.snapshotDiffCommand(), c.snapshotScheduleCommand())
}

func checkSnapshotNames(names ...string) error {
	for _, name := range names {
		volume, snapshot, ok := strings.Cut(name, "@")
		if !ok {
			return usage(fmt.Errorf("%q names no snapshot: write VOL@SNAP, such as db@monday", name))
		}
		for _, part := range []string{volume, snapshot} {
			if err := server.CheckName(part); err != nil {
				return usage(fmt.Errorf("snapshot %q: %w", name, err))
			}
		}
	}
	return nil
}

func (c *cli) lookUpSnapshot(cmd *cobra.Command, name string) (api.Snapshot, error) {
	if err := checkSnapshotNames(name); err != nil {
		return api.Snapshot{}, err
	}
	return c.client().Snapshot(cmd.Context(), name)
}

// checkDetached refuses, before any question, what the server would refuse after it.
func checkDetached(noun, name string, connections int) error {
	if connections > 0 {
		return fmt.Errorf("%s %q is attached by %s: detach its hosts first", noun, name, count(connections, "connection"))
	}
	return nil
}

func (c *cli) snapshotCreateCommand() *cobra.Command {
	return &cobra.Command{
		Use:        "create VOL@SNAP...",
		SuggestFor: []string{"take"},
		Short:      "Take snapshots, all at one instant",
		Long: `Take snapshots, all at one instant. Each holds every write answered before, is durable
when this returns, and is at once the read-only export VOL@SNAP.`,
		Example: "  slabd snapshot create db@monday\n  slabd snapshot create db@before-upgrade logs@before-upgrade",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			if err := checkSnapshotNames(args...); err != nil {
				return err
			}
			snapshots, err := c.client().CreateSnapshots(cmd.Context(), api.SnapshotSpec{Names: args})
			if err != nil {
				return err
			}
			return show(c, snapshots, "Created snapshot "+strings.Join(args, ".\nCreated snapshot ")+".\n")
		}),
	}
}

func (c *cli) snapshotListCommand() *cobra.Command {
	return &cobra.Command{
		Use:        "list [VOL]",
		SuggestFor: []string{"ls"},
		Short:      "List snapshots, oldest first",
		Long:       "List the snapshots of a volume, or of all, oldest first. FREES is what deleting one would give back.",
		Example:    "  slabd snapshot list db",
		Args:       operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			var volume string
			if len(args) > 0 {
				volume = args[0]
				if err := server.CheckName(volume); err != nil {
					return usage(err)
				}
			}
			snapshots, err := c.client().Snapshots(cmd.Context(), volume)
			if err != nil {
				return err
			}
			return show(c, snapshots, snapshotsText(snapshots))
		}),
	}
}

func snapshotsText(snapshots []api.Snapshot) string {
	if len(snapshots) == 0 {
		return "No snapshots: take one with `slabd snapshot create VOL@SNAP`.\n"
	}
	rows := [][]string{{"SNAPSHOT", "CREATED", "SIZE", "MAPPED", "FREES", "ATTACHED"}}
	for _, s := range snapshots {
		rows = append(rows, []string{
			s.Name, timeText(s.Created), units.FormatSize(s.SizeBytes), units.FormatSize(s.MappedBytes),
			measuredText(s.FreedBytes), attachedText(s.Attached),
		})
	}
	return table(rows)
}

func (c *cli) snapshotDeleteCommand() *cobra.Command {
	return &cobra.Command{
		Use:        "delete VOL@SNAP",
		SuggestFor: []string{"rm", "remove", "destroy"},
		Short:      "Destroy a snapshot",
		Long:       "Destroy a snapshot that no host has attached. Its clones stay.\n\nThis asks first on a terminal, and needs --yes elsewhere.",
		Example:    "  slabd snapshot delete db@monday --yes",
		Args:       operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			s, err := c.lookUpSnapshot(cmd, args[0])
			if err != nil {
				return err
			}
			if err := checkDetached("snapshot", s.Name, s.Attached); err != nil {
				return err
			}
			if err := c.confirm(fmt.Sprintf("delete snapshot %q", s.Name)); err != nil {
				return err
			}
			if s, err = c.client().DeleteSnapshot(cmd.Context(), s.Name); err != nil {
				return err
			}
			return show(c, s, fmt.Sprintf("Deleted snapshot %s.\n", s.Name))
		}),
	}
}

func (c *cli) snapshotRollbackCommand() *cobra.Command {
	return &cobra.Command{
		Use:        "rollback VOL@SNAP",
		SuggestFor: []string{"restore", "revert"},
		Short:      "Give a volume the contents of one of its snapshots",
		Long: `Give a volume the contents and size of one of its snapshots. All snapshots stay, newer
ones too. No host may have the volume attached.

This asks first on a terminal, and needs --yes elsewhere.`,
		Example: "  slabd snapshot rollback db@monday",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			s, err := c.lookUpSnapshot(cmd, args[0])
			if err != nil {
				return err
			}
			name, _, _ := strings.Cut(s.Name, "@")
			v, err := c.lookUpVolume(cmd, name)
			if err != nil {
				return err
			}
			if err := checkDetached("volume", name, v.Attached); err != nil {
				return err
			}
			if err := c.confirm(fmt.Sprintf("roll volume %q back to %s and lose the writes that no snapshot holds", name, timeText(s.Created))); err != nil {
				return err
			}
			if v.Volume, err = c.client().Rollback(cmd.Context(), s.Name); err != nil {
				return err
			}
			return show(c, v.Volume, fmt.Sprintf("Rolled volume %s back to %s.\n", name, s.Name))
		}),
	}
}
