package main

import (
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/shell"
	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) poolCommand() *cobra.Command {
	return group("pool", "Create or import a pool, with the server stopped", c.poolCreateCommand(), c.poolImportCommand())
}

func (c *cli) poolCreateCommand() *cobra.Command {
	spec := server.PoolSpec{FileBytes: server.Auto}
	cmd := &cobra.Command{
		Use:   "create DEVICES...",
		Short: "Make a pool from files or block devices",
		Long: `Make a pool from files or block devices of at least 64 MiB each.

DEVICES is "[ssd|hdd] PATH...", repeated. Without the word, a block device's tier
is detected and a file is ssd. A PATH may also be the URL of an NBD export or an
iSCSI LUN, as for "slabd foreign import".

A device that holds a file system, a partition table or another pool is refused
without --force. One that is in use or named twice is always refused.`,
		Example: `  slabd pool create ssd /dev/nvme[01]n1 hdd /dev/sd[b-h]
  slabd pool create --size 10G --data 4 --parity 2 /srv/slabd/{a,b,c,d,e,f}.img`,
		Args: operands,
	}
	flags := cmd.Flags()
	readShape := shapeFlags(cmd, " (default by the number of devices)", " (default 0 for one device, 1 for up to six, else 2)")
	flags.Var((*sizeFlag)(&spec.FileBytes), "size", "create missing files, sparse, at this size")
	flags.BoolVar(&spec.Force, "force", false, "destroy what the devices hold, and replace the directory's pool")

	cmd.RunE = action(func(_ *cobra.Command, args []string) error {
		shape, shapeErr := readShape()
		devices, err := parseDevices(args)
		if err := cmp.Or(shapeErr, server.CheckFileSize(spec.FileBytes), err); err != nil {
			return usage(err)
		}
		spec.Devices, spec.Data, spec.Parity = devices, *cmp.Or(shape.Data, new(server.Auto)), *cmp.Or(shape.Parity, new(server.Auto))
		status, err := server.CreatePool(c.dir, spec, warnings())
		if err != nil {
			return err
		}
		return c.showNewPool(status)
	})
	return cmd
}

func (c *cli) poolImportCommand() *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:   "import PATH...",
		Short: "Make the state directory anew from a pool's devices",
		Long: `Make the state directory anew from a pool's devices, in any order and under any names.

As many devices may be absent as the pool's parity covers. Where data would be
lost, this names what is missing and changes nothing, unless --force is given.`,
		Example: "  slabd pool import /dev/sd[b-h]",
		Args:    operands,
		RunE: action(func(_ *cobra.Command, args []string) error {
			status, err := server.ImportPool(c.dir, args, force, warnings())
			if err != nil {
				return err
			}
			return c.showNewPool(status)
		}),
	}
	cmd.Flags().BoolVar(&force, "force", false, "open what is left, even though data is lost")
	return cmd
}

func (c *cli) showNewPool(status api.Status) error {
	return show(c, status, statusText(status)+"\nServe it with: slabd serve --dir "+shell.Word(c.dir)+"\n")
}

// parseDevices reads paths, among which the word ssd or hdd sets the tier of those after it.
func parseDevices(words []string) (list []api.NewDevice, err error) {
	var tier string
	isTier := func(word string) bool { return word == raid.SSD.String() || word == raid.HDD.String() }
	for i, word := range words {
		if isTier(word) {
			if i+1 == len(words) || isTier(words[i+1]) {
				return nil, fmt.Errorf("no device follows %q: give the tier and then its paths, or ./%s for a file of that name", word, word)
			}
			tier = word
			continue
		}
		path, err := server.DevicePath(word)
		if err != nil {
			return nil, err
		}
		list = append(list, api.NewDevice{Path: path, Tier: tier})
	}
	return list, nil
}
