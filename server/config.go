package server

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/iscsi"
	"github.com/slabd/slabd/server/internal/metrics"
	"github.com/slabd/slabd/tiering"
)

// Config describes a server. Start from DefaultConfig.
type Config struct {
	Dir        string
	NBD        NBDConfig
	ISCSI      ISCSIConfig
	HTTP       HTTPConfig
	CacheBytes int64
	// DeviceDeadline is how long a device may take over a call before it is failed.
	DeviceDeadline time.Duration
	// CloudDeadline is how long a read may wait for a store before it fails.
	CloudDeadline time.Duration
	Recall        layout.Recall
	// VolumeMetrics says which series each volume has: full, counters or off.
	VolumeMetrics string
	// Volumes are created if they are missing.
	Volumes []api.VolumeSpec
	Log     *slog.Logger
}

// DefaultConfig has all but Dir. It listens on this machine only.
func DefaultConfig() Config {
	return Config{
		NBD:        NBDConfig{Address: "127.0.0.1:10809"},
		ISCSI:      ISCSIConfig{Address: "127.0.0.1:3260", Prefix: iscsi.DefaultPrefix},
		HTTP:       HTTPConfig{Address: "127.0.0.1:9809"},
		CacheBytes: defaultCacheBytes, DeviceDeadline: raid.DefaultDeadline, CloudDeadline: tiering.DefaultReadDeadline,
		Recall:        layout.Recall{Reads: 512, CachedPercent: 50, Period: 10 * time.Minute},
		VolumeMetrics: string(metrics.Full), Log: slog.Default(),
	}
}

// SettingError says what is wrong with one setting.
type SettingError struct {
	Name string // of its flag
	Err  error
}

func (e *SettingError) Error() string { return "--" + e.Name + ": " + e.Err.Error() }

func (e *SettingError) Unwrap() error { return e.Err }

func badSetting(name, format string, args ...any) error {
	return &SettingError{name, fmt.Errorf(format, args...)}
}

// Check finds what is wrong with a configuration on any host, as a SettingError.
func (c Config) Check() error {
	if err := cmp.Or(c.NBD.check(), c.ISCSI.check(), c.HTTP.check()); err != nil {
		return err
	}
	switch r := c.Recall; {
	case c.CacheBytes < layout.MinCacheBytes:
		return badSetting("cache", "%s is too small: give at least %s", units.FormatSize(c.CacheBytes), units.FormatSize(layout.MinCacheBytes))
	case c.DeviceDeadline < time.Second:
		return badSetting("device-deadline", "%v would fail healthy devices: give at least 1s", c.DeviceDeadline)
	case c.CloudDeadline < time.Second:
		return badSetting("cloud-deadline", "give at least 1s")
	case !slices.Contains([]metrics.Detail{metrics.Full, metrics.Counters, metrics.Off}, metrics.Detail(c.VolumeMetrics)):
		return badSetting("volume-metrics", "%q is no level of detail: write full, counters or off", c.VolumeMetrics)
	case r.Reads < 1:
		return badSetting("recall-reads", "give at least 1")
	case r.CachedPercent < 1 || r.CachedPercent > 100:
		return badSetting("recall-cached", "give 1 to 100 percent")
	case r.Period < time.Second:
		return badSetting("recall-period", "give at least 1s")
	}
	sizes := make(map[string]int64)
	for _, spec := range c.Volumes {
		if err := CheckVolume(spec); err != nil {
			return badSetting("volume", "%w", err)
		}
		if size, seen := sizes[spec.Name]; seen && size != spec.SizeBytes {
			return badSetting("volume", "%q is given twice, with different sizes", spec.Name)
		}
		sizes[spec.Name] = spec.SizeBytes
	}
	return nil
}

// CheckFiles reads the certificates and the token that a configuration names, as Serve would.
func (c Config) CheckFiles() error {
	_, nbdErr := c.NBD.load()
	_, httpErr := c.HTTP.load()
	return cmp.Or(nbdErr, httpErr)
}
