package server

import (
	"context"
	"log/slog"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/devices"
	"github.com/slabd/slabd/server/internal/statedir"
)

// CheckPool verifies the catalog, reference counts and checksums of a stopped
// pool. Damage is in the report; an error means that the check did not finish.
func CheckPool(ctx context.Context, dirPath string, log *slog.Logger, progress func(doneBytes, totalBytes int64)) (api.Report, error) {
	var r layout.Report
	err := withDir(dirPath, func(dir *statedir.Dir) error {
		list, err := dir.ReadList()
		if err != nil {
			return err
		}
		return withDevices(dir, list, layout.Options{CacheBytes: defaultCacheBytes, Log: log}, func(set *devices.Set, o layout.Options) (err error) {
			r, err = layout.Check(ctx, set.Members, o, progress)
			return err
		})
	})
	return api.Report{
		Volumes: r.Volumes, Slabs: r.Slabs,
		CheckedBytes: r.CheckedBytes, RepairedBytes: r.RepairedBytes, LostBytes: r.LostBytes,
		Problems: append([]string{}, r.Problems...),
	}, err
}
