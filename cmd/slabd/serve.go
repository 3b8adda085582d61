package main

import (
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/shell"
	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) serveCommand() *cobra.Command {
	config := server.Config{
		CacheBytes: server.DefaultCacheBytes, DeviceDeadline: raid.DefaultDeadline, CloudDeadline: server.DefaultCloudDeadline,
		Recall: server.Recall{Period: 10 * time.Minute}, Log: slog.New(slog.NewTextHandler(os.Stderr, nil)),
	}
	var volumes []string
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the server",
		Long: `Serve every volume of the pool over NBD and iSCSI, until SIGTERM or Ctrl-C flushes and
stops it. Other machines get in only by a rule: see "slabd volume allow".

Where the state directory has no pool, this makes the default one: six sparse
files of 8 GiB in DIR/devices, with 4 data and 1 parity slices to a group.`,
		Example: `  slabd serve --volume disk0=10G
  slabd serve --dir /srv/slabd --nbd unix:/run/slabd.sock --cache 4G`,
		Args: operands,
	}
	flags := cmd.Flags()
	flags.StringVar(&config.NBD, "nbd", "127.0.0.1:10809", "serve NBD on `ADDR`: HOST:PORT, unix:PATH or off")
	flags.StringVar(&config.ISCSI.Address, "iscsi", "127.0.0.1:3260", "serve iSCSI on `ADDR`: HOST:PORT or off")
	flags.StringVar(&config.ISCSI.Prefix, "iscsi-prefix", server.DefaultISCSIPrefix, "make each volume the target `IQN`:NAME")
	flags.StringVar(&config.ISCSI.Portal, "iscsi-portal", "", "give `ADDR` in discovery, for a server behind NAT: HOST or HOST:PORT")
	flags.StringVar(&config.TLS.CertFile, "tls-cert", "", "offer NBD over TLS, with the certificate chain in this PEM `FILE`")
	flags.StringVar(&config.TLS.KeyFile, "tls-key", "", "the PEM `FILE` with that certificate's key")
	flags.StringVar(&config.TLS.ClientCAFile, "tls-client-ca", "", "trust client certificates signed by an authority in this PEM `FILE`")
	flags.BoolVar(&config.TLS.Required, "tls-required", false, "refuse NBD clients that do not use TLS")
	flags.Var((*sizeFlag)(&config.CacheBytes), "cache", "memory for caching")
	flags.Var((*durationFlag)(&config.DeviceDeadline), "device-deadline", "fail a device that takes longer than this over a call")
	flags.Var((*durationFlag)(&config.CloudDeadline), "cloud-deadline", "fail a read that has waited this long for a cloud account")
	flags.IntVar(&config.Recall.Reads, "recall-reads", 512, "recall a slab from a slower tier after `N` random reads")
	flags.IntVar(&config.Recall.CachedPercent, "recall-cached", 50, "or once `PERCENT` of it has gone into the read cache")
	flags.Var((*durationFlag)(&config.Recall.Period), "recall-period", "halve both counts this often")
	flags.StringArrayVar(&volumes, "volume", nil, "create a volume `NAME=SIZE` if it is missing; may be repeated")
	http := flags.String("http", server.Off, "")
	flags.Lookup("http").Hidden = true

	cmd.RunE = action(func(cmd *cobra.Command, _ []string) error {
		config.Dir = c.dir
		for _, text := range volumes {
			name, size, ok := strings.Cut(text, "=")
			if !ok {
				return usage(fmt.Errorf("--volume %q: write NAME=SIZE, such as disk0=10G", text))
			}
			sizeBytes, err := units.ParseSize(size)
			if err != nil {
				return usage(fmt.Errorf("--volume %s: %w", name, err))
			}
			config.Volumes = append(config.Volumes, api.VolumeSpec{Name: name, SizeBytes: sizeBytes})
		}
		if err := config.Check(); err != nil {
			return usage(err)
		}
		if *http != server.Off {
			config.Log.Warn("ignoring --http: this version of slabd has no such listener")
		}

		signal.Ignore(syscall.SIGPIPE) // a log reader that goes away must not kill the server
		ctx, stop := interruptible(cmd)
		defer stop()
		return server.Serve(ctx, config, func(ready server.Ready) {
			if err := show(c, ready, readyText(ready)); err != nil {
				config.Log.Warn("cannot print how to attach", "error", err)
			}
		})
	})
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
	return text + attachText(r.Listeners, name)
}
