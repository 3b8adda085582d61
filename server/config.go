package server

import (
	"cmp"
	"fmt"
	"log/slog"
	"math"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/slabd/slabd/foreignlun"
	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/access"
	"github.com/slabd/slabd/server/internal/admin"
	"github.com/slabd/slabd/server/internal/metrics"
)

const (
	// DefaultCacheBytes is the size of the cache unless the user sets one.
	DefaultCacheBytes = 256 << 20
	// baseMemoryBytes is what the Go runtime may hold beside the cache. The rest
	// of the promised 512 MiB is left for the program and the mapped index.
	baseMemoryBytes = 320 << 20
)

// Recall says when data on a slow tier is hot enough to come back up.
type Recall = layout.Recall

// Config describes a server.
type Config struct {
	Dir        string
	NBD        string // HOST:PORT, unix:PATH or Off
	TLS        TLSConfig
	ISCSI      ISCSIConfig
	HTTP       HTTPConfig
	CacheBytes int64
	// DeviceDeadline is how long a device may take over a call before it is failed.
	DeviceDeadline time.Duration
	// CloudDeadline is how long a read may wait for a store before it fails.
	CloudDeadline time.Duration
	Recall        Recall
	// VolumeMetrics says which series each volume has: full, which is the default, counters or off.
	VolumeMetrics string
	// Volumes are created if they are missing.
	Volumes []api.VolumeSpec
	Log     *slog.Logger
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
	if path, isUnix := strings.CutPrefix(c.NBD, unixPrefix); !isUnix || path == "" {
		if err := checkAddress("nbd", c.NBD, "HOST:PORT, unix:PATH or off"); err != nil {
			return err
		}
	}
	if err := cmp.Or(c.TLS.check(), c.ISCSI.check(), c.HTTP.check()); err != nil {
		return err
	}
	switch r := c.Recall; {
	case c.CacheBytes < layout.MinCacheBytes:
		return badSetting("cache", "%s is too small: give at least %s", units.FormatSize(c.CacheBytes), units.FormatSize(layout.MinCacheBytes))
	case c.DeviceDeadline < time.Second:
		return badSetting("device-deadline", "%v would fail healthy devices: give at least 1s", c.DeviceDeadline)
	case c.CloudDeadline < time.Second:
		return badSetting("cloud-deadline", "give at least 1s")
	case !slices.Contains([]metrics.Detail{"", metrics.Full, metrics.Counters, metrics.Off}, metrics.Detail(c.VolumeMetrics)):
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
	_, nbdErr := c.TLS.load()
	_, httpErr := c.HTTP.load()
	return cmp.Or(nbdErr, httpErr)
}

// CheckName refuses what cannot name a volume, and suggests what could.
func CheckName(name string) error { return layout.CheckName(name) }

// CheckVolume refuses a volume that no pool would create.
func CheckVolume(spec api.VolumeSpec) error { return admin.VolumeSpec(spec).Check() }

// CheckObjectives refuses a name, or objectives, that no pool would give a volume.
func CheckObjectives(name string, changes api.ObjectiveChanges) error {
	return CheckVolume(api.VolumeSpec{Name: name, SizeBytes: layout.MaxVolumeBytes, Objectives: changes})
}

// SourceLocation checks a source's path or URL, and makes every path in it absolute.
func SourceLocation(text string) (string, error) {
	if text == "" || foreignlun.IsRemote(text) {
		return foreignlun.Resolve(text)
	}
	return DevicePath(text)
}

// CheckRule refuses a rule that no volume would take.
func CheckRule(spec api.RuleSpec) error { return access.CheckRule(spec) }

// limitMemory has the collector work harder before the heap outgrows what the
// user was promised, unless the user has set a limit.
func limitMemory(cacheBytes int64) {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(min(cacheBytes, math.MaxInt64-baseMemoryBytes) + baseMemoryBytes)
	}
}
