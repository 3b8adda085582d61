package server

import (
	"errors"
	"fmt"
	"log/slog"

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
	Devices      []api.NewDevice
	Data, Parity int
	// FileBytes is the size at which missing files are created, or Auto for none.
	FileBytes int64
	// Force destroys what the devices hold, and replaces the directory's pool.
	Force bool
}

func (s PoolSpec) candidates() (list []devices.Candidate, err error) {
	for _, d := range s.Devices {
		c := devices.Candidate{Tier: devices.TierNamed(d.Tier)}
		if c.Tier == nil && d.Tier != "" {
			return nil, fmt.Errorf("%s: %q is no tier: write ssd or hdd", d.Path, d.Tier)
		}
		if c.Path, err = DevicePath(d.Path); err != nil {
			return nil, err
		}
		list = append(list, c)
	}
	return list, nil
}

// CreatePool makes a pool, and makes it the pool of a state directory.
func CreatePool(dirPath string, spec PoolSpec, log *slog.Logger) (status api.Status, err error) {
	if err := CheckFileSize(spec.FileBytes); err != nil {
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
		return withPool(dir, list, layout.Options{CacheBytes: defaultCacheBytes, Log: log}, func(pool *layout.Pool, _ *devices.Set) error {
			status = admin.Status(pool)
			return nil
		})
	})
	return status, err
}

// formatDevices writes a new pool to the devices, once all have passed every check.
func formatDevices(dir *statedir.Dir, spec PoolSpec, log *slog.Logger) (list statedir.List, err error) {
	candidates, err := spec.candidates()
	if err != nil {
		return list, err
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
	if err = raid.CheckShape(set.Members, shape); err == nil {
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
		spec := PoolSpec{Data: 4, Parity: 1, FileBytes: 8 << 30}
		for _, path := range paths {
			spec.Devices = append(spec.Devices, api.NewDevice{Path: path})
		}
		list, err := formatDevices(dir, spec, log)
		return list.PoolID, err
	})
}
