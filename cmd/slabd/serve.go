package main

import (
	"context"
	"fmt"
	"os/signal"
	"syscall"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/shell"
	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server"
)

func (c *cli) serveCommand() *cobra.Command {
	o := newOptions()
	cmd := standalone(&cobra.Command{
		Use:   "serve",
		Short: "Run the server",
		Long: `Serve every volume of the pool over NBD and iSCSI, until SIGTERM or Ctrl-C flushes and
stops it. Other machines get in only by a rule: see "slabd volume allow".

Where the state directory has no pool, this makes the default one: six sparse
files of 8 GiB in DIR/devices, with 4 data and 1 parity slices to a group.

Each flag is also a variable, such as SLABD_ISCSI_PREFIX, and a key of the configuration
file: see "slabd config check". Flags win over variables, and those over the file.`,
		Example: `  slabd serve --volume disk0=10G
  slabd serve --dir /srv/slabd --nbd unix:/run/slabd.sock --cache 4G`,
		Args: operands,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			if _, err := c.configure(o); err != nil {
				return usage(err)
			}
			log := o.config.Log
			signal.Ignore(syscall.SIGPIPE) // a log reader that goes away must not kill the server
			ctx, stop := interruptible(cmd)
			defer stop()
			defer context.AfterFunc(ctx, func() { notify(log, daemon.SdNotifyStopping) })()
			return o.locate(server.Serve(ctx, o.config, func(ready server.Ready) {
				if err := show(c, ready, readyText(ready)); err != nil {
					log.Warn("cannot print how to attach", "cause", err)
				}
				notify(log, daemon.SdNotifyReady)
			}))
		}),
	})
	cmd.Flags().SortFlags = false
	cmd.Flags().AddFlagSet(o.flags)
	return cmd
}

func readyText(r server.Ready) string {
	text := fmt.Sprintf("Serving the pool in %s: %s, %s of %s used, %s.\n", r.Dir, healthText(r.Status),
		units.FormatSize(r.UsedBytes), units.FormatSize(r.CapacityBytes), count(len(r.Volumes), "volume"))
	name := "disk0"
	if len(r.Volumes) > 0 {
		name = r.Volumes[0].Name
	}
	text += listenersText(r.Listeners)
	if len(r.Volumes) == 0 {
		text += fmt.Sprintf("\nCreate a volume:\n  slabd volume create %s 10G --dir %s\n", name, shell.Word(r.Dir))
	}
	text += attachText(r.Listeners, name)
	if r.NBD != "" || r.ISCSI != "" {
		text += fmt.Sprintf("\nFor QEMU, libvirt and the rest:\n  slabd attach-help %s --dir %s\n", name, shell.Word(r.Dir))
	}
	return text
}
