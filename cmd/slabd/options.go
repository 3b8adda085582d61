package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"

	"github.com/spf13/pflag"

	"github.com/slabd/slabd/cmd/slabd/internal/settings"
	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server"
	"github.com/slabd/slabd/server/api"
)

// options are the server's settings. Each flag is also a variable and a key of the configuration file.
type options struct {
	flags   *pflag.FlagSet
	origins settings.Origins
	config  server.Config

	volumes             []string
	logLevel, logFormat string
}

func newOptions() *options {
	o := &options{flags: pflag.NewFlagSet("serve", pflag.ContinueOnError), config: server.DefaultConfig()}
	flags, config := o.flags, &o.config
	flags.SortFlags = false
	flags.StringArrayVar(&o.volumes, "volume", nil, "create a volume `NAME=SIZE` if it is missing; may be repeated")
	flags.Var((*sizeFlag)(&config.CacheBytes), "cache", "memory for caching")
	flags.StringVar(&config.NBD.Address, "nbd", config.NBD.Address, "serve NBD on `ADDR`: HOST:PORT, unix:PATH or off")
	flags.StringVar(&config.NBD.CertFile, "tls-cert", "", "offer NBD over TLS, with the certificate chain in this PEM `FILE`")
	flags.StringVar(&config.NBD.KeyFile, "tls-key", "", "the PEM `FILE` with that certificate's key")
	flags.StringVar(&config.NBD.ClientCAFile, "tls-client-ca", "", "trust client certificates signed by an authority in this PEM `FILE`")
	flags.BoolVar(&config.NBD.TLSRequired, "tls-required", false, "refuse NBD clients that do not use TLS")
	flags.StringVar(&config.ISCSI.Address, "iscsi", config.ISCSI.Address, "serve iSCSI on `ADDR`: HOST:PORT or off")
	flags.StringVar(&config.ISCSI.Prefix, "iscsi-prefix", config.ISCSI.Prefix, "make each volume the target `IQN`:NAME")
	flags.StringVar(&config.ISCSI.Portal, "iscsi-portal", "", "give `ADDR` in discovery, for a server behind NAT: HOST or HOST:PORT")
	flags.StringVar(&config.HTTP.Address, "http", config.HTTP.Address, "serve the API, metrics and status page on `ADDR`: HOST:PORT or off")
	flags.StringVar(&config.HTTP.TokenFile, "http-token-file", "", "take the API's token from `FILE`, and not from DIR/api.token")
	flags.StringArrayVar(&config.HTTP.Hosts, "http-host", nil, "answer HTTP requests for this DNS `NAME`; may be repeated")
	flags.StringVar(&config.HTTP.CertFile, "http-tls-cert", "", "serve HTTPS, with the certificate chain in this PEM `FILE`")
	flags.StringVar(&config.HTTP.KeyFile, "http-tls-key", "", "the PEM `FILE` with that certificate's key")
	flags.StringVar(&config.VolumeMetrics, "volume-metrics", config.VolumeMetrics, "give each volume metrics in this `DETAIL`: full, counters (no histograms) or off")
	flags.Var((*durationFlag)(&config.DeviceDeadline), "device-deadline", "fail a device that takes longer than this over a call")
	flags.Var((*durationFlag)(&config.CloudDeadline), "cloud-deadline", "fail a read that has waited this long for a cloud account")
	flags.IntVar(&config.Recall.Reads, "recall-reads", config.Recall.Reads, "recall a slab from a slower tier after `N` random reads")
	flags.IntVar(&config.Recall.CachedPercent, "recall-cached", config.Recall.CachedPercent, "or once `PERCENT` of it has gone into the read cache")
	flags.Var((*durationFlag)(&config.Recall.Period), "recall-period", "halve both counts this often")
	flags.StringVar(&o.logLevel, "log-level", "info", "log from this `LEVEL` up: debug, info, warn or error")
	flags.StringVar(&o.logFormat, "log-format", "text", "log in this `FORMAT`: text or json")
	for name, words := range map[string][]string{
		"nbd": {server.Off}, "iscsi": {server.Off}, "http": {server.Off}, "volume-metrics": {"full", "counters", "off"},
		"log-level": {"debug", "info", "warn", "error"}, "log-format": {"text", "json"},
	} {
		flags.Lookup(name).Annotations = map[string][]string{settings.Choices: words}
	}
	return o
}

// complete fills in what no flag gave, --dir included.
func (o *options) complete(c *cli, file *settings.File) (err error) {
	o.flags.AddFlag(c.dirFlag)
	if o.origins, err = settings.Apply(o.flags, file); err == nil && c.dir == "" {
		err = o.blame("dir", errNoDir)
	}
	o.config.Dir = c.dir
	return err
}

// check makes the configuration whole, and finds what is wrong with it on any host.
func (o *options) check() error {
	for _, text := range o.volumes {
		name, size, ok := strings.Cut(text, "=")
		if !ok {
			return o.blame("volume", fmt.Errorf("%q has no size: write NAME=SIZE, such as disk0=10G", text))
		}
		sizeBytes, err := units.ParseSize(size)
		if err != nil {
			return o.blame("volume", fmt.Errorf("%s: %w", name, err))
		}
		o.config.Volumes = append(o.config.Volumes, api.VolumeSpec{Name: strings.TrimSpace(name), SizeBytes: sizeBytes})
	}
	var level slog.Level
	if level.UnmarshalText([]byte(o.logLevel)) != nil {
		return o.blame("log-level", fmt.Errorf("%q is no level: write debug, info, warn or error", o.logLevel))
	}
	switch options := (&slog.HandlerOptions{Level: level}); o.logFormat {
	case "text":
		o.config.Log = slog.New(slog.NewTextHandler(os.Stderr, options))
	case "json":
		o.config.Log = slog.New(slog.NewJSONHandler(os.Stderr, options))
	default:
		return o.blame("log-format", fmt.Errorf("%q is no format: write text or json", o.logFormat))
	}
	return o.locate(o.config.Check())
}

func (o *options) blame(name string, err error) error {
	return o.origins.Blame(o.flags.Lookup(name), err)
}

// locate has an error about a setting say where that was written.
func (o *options) locate(err error) error {
	if bad, ok := errors.AsType[*server.SettingError](err); ok {
		return o.blame(bad.Name, bad.Err)
	}
	return err
}
