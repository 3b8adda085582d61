package server

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/admin"
	"github.com/slabd/slabd/server/internal/devices"
	"github.com/slabd/slabd/server/internal/statedir"
)

// Auto leaves a part of a pool's shape to follow from the number of devices.
const Auto = raid.Auto

// PoolSpec describes a new pool.
type PoolSpec struct {
	// Devices are paths or URLs. The word ssd or hdd sets the tier of those after it.
	Devices      []string
	Data, Parity int
	// FileBytes is the size at which missing files are created, or Auto for none.
	FileBytes int64
	// Force destroys what the devices hold, and replaces the directory's pool.
	Force bool
}

// Check finds what is wrong with a request on any host.
func (s PoolSpec) Check() error {
	_, err := ParseDevices(s.Devices)
	return cmp.Or(CheckFileSize(s.FileBytes), err)
}

// CheckFileSize refuses a size, other than Auto, at which no device can be created.
func CheckFileSize(bytes int64) error {
	if bytes != Auto && bytes < raid.MinDeviceBytes {
		return fmt.Errorf("--size: %s is too small: a device needs at least %s", units.FormatSize(bytes), units.FormatSize(raid.MinDeviceBytes))
	}
	return nil
}

// DevicePath makes a device's path, or those in its URL, absolute, as the pool keeps it.
func DevicePath(path string) (string, error) { return statedir.ListedPath(path) }

// ParseDevices reads paths, among which the word ssd or hdd sets the tier of those after it.
func ParseDevices(words []string) (list []api.NewDevice, err error) {
	var tier string
	for i, word := range words {
		if devices.TierNamed(word) != nil {
			if i+1 == len(words) || devices.TierNamed(words[i+1]) != nil {
				return nil, fmt.Errorf("no device follows %q: give the tier and then its paths, or ./%s for a file of that name", word, word)
			}
			tier = word
			continue
		}
		path, err := DevicePath(word)
		if err != nil {
			return nil, err
		}
		list = append(list, api.NewDevice{Path: path, Tier: tier})
	}
	return list, nil
}

// CreatePool makes a pool, and makes it the pool of a state directory.
func CreatePool(dirPath string, spec PoolSpec, log *slog.Logger) (status api.Status, err error) {
	if err := spec.Check(); err != nil {
		return status, err
	}
	err = withDir(dirPath, func(dir *statedir.Dir) error {
		if _, err := dir.ReadList(); !errors.Is(err, statedir.ErrNoPool) && !spec.Force {
			return fmt.Errorf("%s already has a pool: name another directory with --dir, or add --force to replace it", dir.Path())
		}
		list, err := formatDevices(dir, spec, log)
		if err != nil {
			return err
		}
		if err := dir.WriteList(list); err != nil {
			return fmt.Errorf("the pool was made, but not its device list: %w: mend that and run `slabd pool import`", err)
		}
		return withPool(dir, list, layout.Options{CacheBytes: DefaultCacheBytes, Log: log}, func(pool *layout.Pool, _ *devices.Set) error {
			status = admin.Status(pool)
			return nil
		})
	})
	return status, err
}

// formatDevices writes a new pool to the devices, once all have passed every check.
func formatDevices(dir *statedir.Dir, spec PoolSpec, log *slog.Logger) (list statedir.List, err error) {
	offered, err := ParseDevices(spec.Devices)
	if err != nil {
		return list, err
	}
	var candidates []devices.Candidate
	for _, d := range offered {
		candidates = append(candidates, devices.Candidate{Path: d.Path, Tier: devices.TierNamed(d.Tier)})
	}
	floor, err := indexFloor(dir)
	if err != nil {
		return list, err
	}
	set, err := devices.Claim(candidates, devices.ClaimOptions{SizeBytes: max(spec.FileBytes, 0), Force: spec.Force, Floor: floor, Log: log})
	if err != nil {
		return list, err
	}
	shape := raid.Shape{Data: spec.Data, Parity: spec.Parity}
	if err = layout.CheckShape(set.Members, shape); err == nil {
		err = set.Wipe()
	}
	if err == nil {
		list.PoolID, err = layout.Create(set.Members, shape)
	}
	if err != nil {
		return list, errors.Join(err, set.Abandon())
	}
	for _, member := range set.Members {
		list.Paths = append(list.Paths, member.Path)
	}
	return list, set.Close()
}

// findOrMakePool reads a directory's device list, or else makes the default pool.
func findOrMakePool(dir *statedir.Dir, log *slog.Logger) (statedir.List, error) {
	list, err := dir.ReadList()
	if !errors.Is(err, statedir.ErrNoPool) {
		return list, err
	}
	return dir.MakeDefaultPool(6, func(paths []string) (string, error) {
		log.Info("making the default pool", "dir", dir.Path())
		list, err := formatDevices(dir, PoolSpec{Devices: paths, Data: 4, Parity: 1, FileBytes: 8 << 30}, log)
		return list.PoolID, err
	})
}
