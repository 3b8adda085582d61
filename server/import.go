package server

import (
	"log/slog"
	"slices"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/admin"
	"github.com/slabd/slabd/server/internal/devices"
	"github.com/slabd/slabd/server/internal/statedir"
)

// ImportPool makes a state directory anew from a pool's devices. Where data
// would be lost it refuses, unless force asks for what is left.
func ImportPool(dirPath string, paths []string, force bool, log *slog.Logger) (status api.Status, err error) {
	var offered statedir.List
	for _, path := range paths {
		listed, err := statedir.ListedPath(path)
		if err != nil {
			return status, err
		}
		offered.Paths = append(offered.Paths, listed)
	}
	err = withDir(dirPath, func(dir *statedir.Dir) error {
		return withPool(dir, offered, layout.Options{CacheBytes: defaultCacheBytes, Force: force, Log: log}, func(pool *layout.Pool, _ *devices.Set) error {
			status = admin.Status(pool)
			if old, err := dir.ReadList(); err == nil && old.PoolID != pool.ID() {
				log.Warn("the directory no longer serves its former pool, whose devices are untouched", "pool", old.PoolID, "devices", old.Paths)
			}
			return dir.WriteList(statedir.List{PoolID: pool.ID(), Paths: slices.DeleteFunc(offered.Paths, func(path string) bool {
				return !slices.ContainsFunc(status.Devices, func(d api.Device) bool { return d.Path == path })
			})})
		})
	})
	return status, err
}
