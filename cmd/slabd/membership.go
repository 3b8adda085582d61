package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/shell"
	"github.com/slabd/slabd/server"
	"github.com/slabd/slabd/server/api"
)

// claimFlags gives a command --size and --force, and returns what reads them.
func claimFlags(cmd *cobra.Command) func() (api.Claim, error) {
	size := sizeFlag(server.Auto)
	cmd.Flags().Var(&size, "size", "create missing files, sparse, at this size")
	force := cmd.Flags().Bool("force", false, "destroy what a new device holds")
	return func() (api.Claim, error) {
		return api.Claim{SizeBytes: max(int64(size), 0), Force: *force}, server.CheckFileSize(int64(size))
	}
}

func (c *cli) deviceAddCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add DEVICES...",
		Short: "Add devices, or take back one that failed",
		Long: `Add files or block devices of any size from 64 MiB. Data is rebalanced onto them in
the background; the shape stays as it is until "slabd reshape".

DEVICES and the checks are those of "slabd pool create". A failed or missing device
of this pool is taken back, not wiped, and catches up.`,
		Example: `  slabd device add hdd /dev/sd[i-j]
  slabd device add --size 10G /srv/slabd/g.img`,
		Args: operands,
	}
	readClaim := claimFlags(cmd)
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		claim, claimErr := readClaim()
		devices, err := parseDevices(args)
		if err := cmp.Or(claimErr, err); err != nil {
			return usage(err)
		}
		result, err := c.client().AddDevices(cmd.Context(), api.Addition{Devices: devices, Claim: claim})
		if err != nil {
			return err
		}
		var text string
		if len(result.Readmitted) > 0 {
			text = "Took back " + strings.Join(result.Readmitted, ", ") + ".\n"
		}
		if len(result.Added) > 0 {
			text += "Added " + strings.Join(result.Added, ", ") + ".\n"
		}
		return show(c, result, text+"Rebalancing goes on in the background; follow it with `slabd jobs`.\n")
	})
	return cmd
}

func (c *cli) deviceRemoveCommand() *cobra.Command {
	return c.withJob(&cobra.Command{
		Use:        "remove PATH",
		SuggestFor: []string{"rm", "delete"},
		Short:      "Empty a device and take it out of the pool",
		Long: `Move a device's data to the others, and take it out of the pool. It may be failed or
missing. This is refused if the rest cannot hold the data or the pool's shape.`,
		Example: "  slabd device remove /dev/sdc",
	}, func(ctx context.Context, args []string) (api.Job, error) {
		path, err := server.DevicePath(args[0])
		if err != nil {
			return api.Job{}, usage(err)
		}
		return c.client().RemoveDevice(ctx, api.Removal{Path: path})
	}, func(job api.Job) error { return show(c, job, "Removed "+job.Subject+".\n") })
}

func (c *cli) deviceReplaceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replace OLD NEW",
		Short: "Put a new device in the place of an old one",
		Long: `Add NEW to the tier of OLD, and remove OLD, which may be working, failed or missing.
NEW is checked as by "slabd pool create", and may have the path of a missing OLD.`,
		Example: `  slabd device replace /dev/sdc /dev/sdk
  slabd device replace --size 10G /srv/slabd/c.img /srv/slabd/c.img`,
	}
	readClaim := claimFlags(cmd)
	return c.withJob(cmd, func(ctx context.Context, args []string) (api.Job, error) {
		claim, claimErr := readClaim()
		old, oldErr := server.DevicePath(args[0])
		fresh, err := server.DevicePath(args[1])
		if err := cmp.Or(claimErr, oldErr, err); err != nil {
			return api.Job{}, usage(err)
		}
		return c.client().ReplaceDevice(ctx, api.Replacement{Old: old, New: fresh, Claim: claim})
	}, func(job api.Job) error { return show(c, job, "Replaced "+job.Subject+".\n") })
}

func (c *cli) deviceFailCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "fail PATH",
		Short: "Stop using a device at once",
		Long: `Stop using a device at once, and rebuild what it held from parity. It stays out until
"slabd device add" takes it back. One that parity cannot cover is refused.`,
		Example: "  slabd device fail /dev/sdc",
		Args:    operands,
	}
	force := cmd.Flags().Bool("force", false, "fail it even if data is lost by that; asks first")
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		path, err := server.DevicePath(args[0])
		if err != nil {
			return usage(err)
		}
		if *force {
			if err := c.confirm("fail " + path + ", even if data is lost"); err != nil {
				return err
			}
		}
		d, err := c.client().FailDevice(cmd.Context(), api.Failure{Path: path, Force: *force})
		if err != nil {
			return err
		}
		return show(c, d, fmt.Sprintf("Failed %s; see `slabd status`. Take it back with: slabd device add %s\n", d.Path, shell.Word(d.Path)))
	})
	return cmd
}
