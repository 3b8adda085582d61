package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) volumeCommand() *cobra.Command {
	return group("volume", "Create, change and delete volumes, and say who may attach them",
		c.volumeCreateCommand(), c.volumeListCommand(), c.volumeShowCommand(),
		c.volumeResizeCommand(), c.volumeRenameCommand(), c.volumeSetCommand(), c.volumeDeleteCommand(),
		c.volumeAllowCommand(), c.volumeRevokeCommand())
}

func (c *cli) volumeCreateCommand() *cobra.Command {
	var spec api.VolumeSpec
	cmd := &cobra.Command{
		Use:   "create NAME SIZE",
		Short: "Make a thin volume",
		Long: `Make a volume, which is at once the NBD export NAME and an iSCSI target. It takes
space only as it is written, so it may be larger than the pool.

A name has 1 to 63 of a-z, 0-9, "." and "-", and starts with a letter or digit.`,
		Example: "  slabd volume create db 100G\n  slabd volume create archive 1.5T --sector 4096 --dedup on --layout 80",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, args []string) (err error) {
			if spec.SectorBytes == 0 { // the API would take it for the default
				return usage(errors.New("--sector is 0: give 512 or 4096"))
			}
			spec.Name = args[0]
			if spec.SizeBytes, err = units.ParseSize(args[1]); err == nil {
				err = server.CheckVolume(spec)
			}
			if err != nil {
				return usage(err)
			}
			v, err := c.client().CreateVolume(cmd.Context(), spec)
			if err != nil {
				return err
			}
			return show(c, v, fmt.Sprintf("Created volume %s of %s.\n", v.Name, units.FormatSize(v.SizeBytes)))
		}),
	}
	cmd.Flags().IntVar(&spec.SectorBytes, "sector", 512, "the logical sector size in `BYTES`: 512 or 4096")
	objectiveFlags(cmd, &spec.Objectives)
	return cmd
}

func (c *cli) lookUpVolume(cmd *cobra.Command, name string) (api.VolumeDetail, error) {
	if err := server.CheckName(name); err != nil {
		return api.VolumeDetail{}, usage(err)
	}
	return c.client().Volume(cmd.Context(), name, false)
}

func (c *cli) volumeResizeCommand() *cobra.Command {
	var mayShrink bool
	cmd := &cobra.Command{
		Use:   "resize NAME SIZE",
		Short: "Change a volume's size",
		Long: `Change a volume's size. iSCSI hosts are told at once, and NBD hosts see the new size
when they reconnect.

Shrinking destroys the data beyond the new size. It needs --shrink, asks first,
and is refused while a host is attached.`,
		Example: "  slabd volume resize db 200G\n  slabd volume resize scratch 1G --shrink",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			sizeBytes, err := units.ParseSize(args[1])
			if err == nil {
				err = server.CheckVolume(api.VolumeSpec{Name: args[0], SizeBytes: sizeBytes})
			}
			if err != nil {
				return usage(err)
			}
			v, err := c.lookUpVolume(cmd, args[0])
			if err != nil {
				return err
			}
			resize := api.Resize{SizeBytes: sizeBytes, Shrink: sizeBytes < v.SizeBytes}
			if resize.Shrink {
				deed := fmt.Sprintf("shrink volume %q from %s to %s and destroy the data beyond", v.Name, units.FormatSize(v.SizeBytes), units.FormatSize(sizeBytes))
				if !mayShrink {
					return fmt.Errorf("this would %s: add --shrink if that is meant", deed)
				}
				if err := c.confirm(deed); err != nil {
					return err
				}
			}
			if v.Volume, err = c.client().ResizeVolume(cmd.Context(), v.Name, resize); err != nil {
				return err
			}
			text := fmt.Sprintf("Resized volume %s to %s.\n", v.Name, units.FormatSize(v.SizeBytes))
			if v.Attached > 0 {
				text += "iSCSI hosts have been told. NBD hosts see the new size when they reconnect.\n"
			}
			return show(c, v.Volume, text)
		}),
	}
	cmd.Flags().BoolVar(&mayShrink, "shrink", false, "allow a smaller size")
	return cmd
}

func (c *cli) volumeRenameCommand() *cobra.Command {
	return &cobra.Command{
		Use:        "rename OLD NEW",
		SuggestFor: []string{"mv", "move"},
		Short:      "Change a volume's name",
		Long:       "Change a volume's name. Attached hosts stay attached, and need the new name to reconnect.",
		Example:    "  slabd volume rename db db-old",
		Args:       operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			if err := cmp.Or(server.CheckName(args[0]), server.CheckName(args[1])); err != nil {
				return usage(err)
			}
			v, err := c.client().RenameVolume(cmd.Context(), args[0], api.Rename{Name: args[1]})
			if err != nil {
				return err
			}
			return show(c, v, fmt.Sprintf("Renamed volume %s to %s.\n", args[0], v.Name))
		}),
	}
}

func (c *cli) volumeDeleteCommand() *cobra.Command {
	var deletion api.Deletion
	cmd := &cobra.Command{
		Use:        "delete NAME",
		SuggestFor: []string{"rm", "remove", "destroy"},
		Short:      "Destroy a volume",
		Long: `Destroy a volume. Its space comes back in the background, and its clones stay.
A foreign source is left as it is, without the writes that are still staged.

This asks first on a terminal, and needs --yes elsewhere.`,
		Example: "  slabd volume delete scratch --yes\n  slabd volume delete db --recursive --force",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			v, err := c.lookUpVolume(cmd, args[0])
			if err != nil {
				return err
			}
			deed, err := deletionDeed(v, deletion)
			if err != nil {
				return err
			}
			if checkWritesBack(v) == nil && v.Foreign.StagedBytes > 0 {
				warn(fmt.Sprintf("%s of staged writes would never reach %s: `slabd foreign release %s` hands it back current instead",
					units.FormatSize(v.Foreign.StagedBytes), v.Foreign.Source, v.Name))
			}
			if err := c.confirm(deed); err != nil {
				return err
			}
			deleted, err := c.client().DeleteVolume(cmd.Context(), v.Name, deletion)
			if err != nil {
				return err
			}
			return show(c, deleted, fmt.Sprintf("Deleted volume %s.\n", v.Name))
		}),
	}
	cmd.Flags().BoolVarP(&deletion.Recursive, "recursive", "r", false, "delete its snapshots too")
	cmd.Flags().BoolVar(&deletion.Force, "force", false, "end the connections of attached hosts")
	return cmd
}

// deletionDeed words the question, or refuses what the server would refuse after it.
func deletionDeed(v api.VolumeDetail, d api.Deletion) (string, error) {
	deed := fmt.Sprintf("delete volume %q and its %s of data", v.Name, units.FormatSize(v.MappedBytes))
	if v.Foreign != nil {
		deed += " in the pool"
	}
	if n := len(v.Snapshots); n > 0 {
		if !d.Recursive {
			return "", fmt.Errorf("volume %q has %s: add --recursive to delete its snapshots too", v.Name, count(n, "snapshot"))
		}
		deed += ", with " + count(n, "snapshot")
	}
	if attached := connections(v); attached > 0 {
		if !d.Force {
			return "", fmt.Errorf("volume %q is attached by %s: detach its hosts first, or add --force to end their connections", v.Name, count(attached, "connection"))
		}
		deed += ", and end " + count(attached, "connection")
	}
	return deed, nil
}

// connections counts those to a volume and to its snapshots.
func connections(v api.VolumeDetail) int {
	n := v.Attached
	for _, s := range v.Snapshots {
		n += s.Attached
	}
	return n
}
