package server

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"runtime/debug"
	"time"

	"github.com/slabd/slabd/foreignlun"
	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/access"
	"github.com/slabd/slabd/server/internal/admin"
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
	CacheBytes int64
	// DeviceDeadline is how long a device may take over a call before it is failed.
	DeviceDeadline time.Duration
	// CloudDeadline is how long a read may wait for a store before it fails.
	CloudDeadline time.Duration
	Recall        Recall
	// Volumes are created if they are missing.
	Volumes []api.VolumeSpec
	Log     *slog.Logger
}

// Check finds what is wrong with a configuration on any host.
func (c Config) Check() error {
	if err := checkAddress(c.NBD); err != nil {
		return fmt.Errorf("--nbd: %w", err)
	}
	if err := cmp.Or(c.TLS.check(), c.ISCSI.check()); err != nil {
		return err
	}
	if c.CacheBytes < layout.MinCacheBytes {
		return fmt.Errorf("--cache: %s is too small: give at least %s", units.FormatSize(c.CacheBytes), units.FormatSize(layout.MinCacheBytes))
	}
	if c.DeviceDeadline < time.Second {
		return fmt.Errorf("--device-deadline: %v would fail healthy devices: give at least 1s", c.DeviceDeadline)
	}
	switch r := c.Recall; {
	case c.CloudDeadline < time.Second:
		return errors.New("--cloud-deadline: give at least 1s")
	case r.Reads < 1:
		return fmt.Errorf("--recall-reads is %d: give at least 1", r.Reads)
	case r.CachedPercent < 1 || r.CachedPercent > 100:
		return fmt.Errorf("--recall-cached is %d: give 1 to 100 percent", r.CachedPercent)
	case r.Period < time.Second:
		return errors.New("--recall-period: give at least 1s")
	}
	sizes := make(map[string]int64)
	for _, spec := range c.Volumes {
		if err := CheckVolume(spec); err != nil {
			return fmt.Errorf("--volume: %w", err)
		}
		if size, seen := sizes[spec.Name]; seen && size != spec.SizeBytes {
			return fmt.Errorf("--volume: %q is given twice, with different sizes", spec.Name)
		}
		sizes[spec.Name] = spec.SizeBytes
	}
	return nil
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
