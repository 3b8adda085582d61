package main

import (
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"os"
	"os/signal"
	"regexp"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) serveCommand() *cobra.Command {
	config := server.Config{CacheBytes: server.DefaultCacheBytes, Log: slog.New(slog.NewTextHandler(os.Stderr, nil))}
	var volumes []string
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the server",
		Long: `Serve every volume of the pool over NBD, until SIGTERM or Ctrl-C flushes and stops it.

Where the state directory has no pool, this makes the default one: six sparse
files of 8 GiB in DIR/devices, with 4 data and 1 parity slices to a group.`,
		Example: `  slabd serve --volume disk0=10G
  slabd serve --dir /srv/slabd --nbd unix:/run/slabd.sock --cache 4G`,
		Args: operands,
	}
	flags := cmd.Flags()
	flags.StringVar(&config.NBD, "nbd", "127.0.0.1:10809", "serve NBD on `ADDR`: HOST:PORT, unix:PATH or off")
	flags.Var((*sizeFlag)(&config.CacheBytes), "cache", "memory for caching")
	flags.StringArrayVar(&volumes, "volume", nil, "create a volume `NAME=SIZE` if it is missing; may be repeated")
	absentListeners := []string{"iscsi", "http"}
	for _, name := range absentListeners {
		flags.String(name, server.Off, "")
		flags.Lookup(name).Hidden = true
	}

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
		for _, name := range absentListeners {
			if flags.Lookup(name).Value.String() != server.Off {
				config.Log.Warn("ignoring --" + name + ": this version of slabd has no such listener")
			}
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
	if r.NBD == "" {
		return text + "NBD is off.\n"
	}
	text += "NBD listens on " + r.NBD + ".\n\n"
	name := "disk0"
	if len(r.Volumes) == 0 {
		text += fmt.Sprintf("Create a volume:\n  slabd volume create %s 10G --dir %s\n", name, shellWord(r.Dir))
	} else {
		name = r.Volumes[0].Name
	}
	target, uri := nbdTarget(r.NBD, name)
	return text + fmt.Sprintf("Attach %s:\n  sudo modprobe nbd && sudo nbd-client %s /dev/nbd0 -N %s\nor give QEMU and libnbd its URI:\n  qemu-img info %s\n",
		name, target, name, shellWord(uri))
}

// nbdTarget says where an export is, to nbd-client and as a URI.
func nbdTarget(address, export string) (arguments, uri string) {
	host, port, err := net.SplitHostPort(address)
	if path, isUnix := strings.CutPrefix(address, "unix:"); isUnix || err != nil {
		query := strings.NewReplacer("%2F", "/", "+", "%20").Replace(url.QueryEscape(path))
		return "-unix " + shellWord(path), "nbd+unix:///" + export + "?socket=" + query
	}
	if net.ParseIP(host).IsUnspecified() {
		host = "localhost"
	}
	return host + " " + port, "nbd://" + net.JoinHostPort(host, port) + "/" + export
}

var plainWord = regexp.MustCompile(`^[\w./:@%+=-]+$`)

// shellWord quotes text that a shell would not take as it is.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
