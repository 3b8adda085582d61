package main

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) volumeCommand() *cobra.Command {
	return group("volume", "Create, list, resize, rename and delete volumes",
		c.volumeCreateCommand(), c.volumeListCommand(), c.volumeShowCommand(),
		c.volumeResizeCommand(), c.volumeRenameCommand(), c.volumeDeleteCommand())
}

func (c *cli) volumeCreateCommand() *cobra.Command {
	var spec api.VolumeSpec
	cmd := &cobra.Command{
		Use:   "create NAME SIZE",
		Short: "Make a thin volume",
		Long: `Make a volume, which is at once the NBD export NAME. It takes space only as it is
written, so it may be larger than the pool.

A name has 1 to 63 of a-z, 0-9, "." and "-", and starts with a letter or digit.`,
		Example: "  slabd volume create db 100G\n  slabd volume create archive 1.5T --sector 4096",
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
	return cmd
}

func (c *cli) volumeListCommand() *cobra.Command {
	return &cobra.Command{
		Use:        "list",
		SuggestFor: []string{"ls"},
		Short:      "List the volumes",
		Example:    "  slabd volume list --json | jq -r '.[].name'",
		Args:       operands,
		RunE:       query(c, (*api.Client).Volumes, volumesText),
	}
}

func volumesText(volumes []api.Volume) string {
	if len(volumes) == 0 {
		return "No volumes: make one with `slabd volume create NAME SIZE`.\n"
	}
	rows := [][]string{{"NAME", "SIZE", "MAPPED", "SECTOR", "ATTACHED"}}
	for _, v := range volumes {
		rows = append(rows, []string{v.Name, units.FormatSize(v.SizeBytes), units.FormatSize(v.MappedBytes), strconv.Itoa(v.SectorBytes), attachedText(v)})
	}
	return table(rows)
}

func attachedText(v api.Volume) string {
	if v.Attached == 0 {
		return "no"
	}
	return count(v.Attached, "connection")
}

func (c *cli) volumeShowCommand() *cobra.Command {
	return &cobra.Command{
		Use:        "show NAME",
		SuggestFor: []string{"info"},
		Short:      "Describe a volume",
		Example:    "  slabd volume show db",
		Args:       operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			v, err := c.lookUpVolume(cmd, args[0])
			if err != nil {
				return err
			}
			return show(c, v, table([][]string{
				{"Name", v.Name},
				{"UUID", v.UUID},
				{"Size", fmt.Sprintf("%s (%d bytes)", units.FormatSize(v.SizeBytes), v.SizeBytes)},
				{"Mapped", units.FormatSize(v.MappedBytes)},
				{"Sector", count(v.SectorBytes, "byte")},
				{"Attached", attachedText(v)},
				{"Created", v.Created.Local().Format(time.DateTime)},
			}))
		}),
	}
}

func (c *cli) lookUpVolume(cmd *cobra.Command, name string) (api.Volume, error) {
	if err := server.CheckName(name); err != nil {
		return api.Volume{}, usage(err)
	}
	return c.client().Volume(cmd.Context(), name)
}

func (c *cli) volumeResizeCommand() *cobra.Command {
	var mayShrink bool
	cmd := &cobra.Command{
		Use:   "resize NAME SIZE",
		Short: "Change a volume's size",
		Long: `Change a volume's size. An attached host sees the new size when it reconnects.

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
			if v, err = c.client().ResizeVolume(cmd.Context(), v.Name, resize); err != nil {
				return err
			}
			text := fmt.Sprintf("Resized volume %s to %s.\n", v.Name, units.FormatSize(v.SizeBytes))
			if v.Attached > 0 {
				text += "Attached hosts see the new size when they reconnect.\n"
			}
			return show(c, v, text)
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
	return &cobra.Command{
		Use:        "delete NAME",
		SuggestFor: []string{"rm", "remove", "destroy"},
		Short:      "Destroy a volume",
		Long: `Destroy a volume that no host has attached. Its space comes back in the background.

This asks first on a terminal, and needs --yes elsewhere.`,
		Example: "  slabd volume delete scratch --yes",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			v, err := c.lookUpVolume(cmd, args[0])
			if err != nil {
				return err
			}
			if err := c.confirm(fmt.Sprintf("delete volume %q and its %s of data", v.Name, units.FormatSize(v.MappedBytes))); err != nil {
				return err
			}
			if v, err = c.client().DeleteVolume(cmd.Context(), v.Name); err != nil {
				return err
			}
			return show(c, v, fmt.Sprintf("Deleted volume %s.\n", v.Name))
		}),
	}
}
