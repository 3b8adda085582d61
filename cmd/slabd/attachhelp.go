package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/server"
)

func (c *cli) attachHelpCommand() *cobra.Command {
	var host string
	cmd := &cobra.Command{
		Use:     "attach-help VOL[@SNAP]",
		Short:   "Show the commands that attach a volume with nbd-client, open-iscsi, QEMU and libvirt",
		Example: "  slabd attach-help db\n  slabd attach-help db@monday --host storage.example.com",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			volume, _, isSnapshot := strings.Cut(args[0], "@")
			err := usage(server.CheckName(volume))
			if isSnapshot {
				if err = checkSnapshotNames(args[0]); err == nil {
					_, err = c.client().Snapshot(cmd.Context(), args[0])
				}
			}
			if err != nil {
				return err
			}
			if host = strings.Trim(host, "[]"); host != "" && !server.IsHost(host) {
				return usage(fmt.Errorf("--host: %q is neither an address nor a DNS name: write one, with no port", host))
			}
			v, err := c.client().Volume(cmd.Context(), volume, false)
			if err != nil {
				return err
			}
			status, err := c.client().Status(cmd.Context())
			if err != nil {
				return err
			}
			if status.NBD == "" && status.ISCSI == "" {
				return errors.New("the server has NBD and iSCSI off: start it with an address for --nbd or --iscsi")
			}
			r := export{status.Listeners, v, args[0], isSnapshot}.recipes(host)
			return show(c, r, r.text())
		}),
	}
	cmd.Flags().StringVar(&host, "host", "", "the `ADDRESS` or DNS name by which the client reaches this server")
	return cmd
}
