package tiering

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/slabd/slabd/tiering/internal/bucket"
)

// PoolInfo describes a pool that has a folder in an account.
type PoolInfo struct {
	ID string
	// Own says that it is this pool, and Clearing that this pool is clearing it away.
	Own, Clearing bool
	Backups       int
	// LastActive is about when it last started or uploaded, by the store's clock, or zero.
	LastActive time.Time
}

// Pools lists the pools in an account.
func (c *Cloud) Pools(ctx context.Context, account string) (pools []PoolInfo, err error) {
	a, err := c.find(account)
	if err != nil {
		return nil, err
	}
	folders, err := bucket.Folders(ctx, a.home.Store)
	if err != nil {
		return nil, about(a.name, err)
	}
	for _, f := range folders {
		info := PoolInfo{ID: f.Pool, Own: f.Pool == c.id, Clearing: a.record().clearing(f.Pool) >= 0}
		writers, err1 := f.Writers(ctx)
		backups, err2 := f.Backups(ctx)
		if err := cmp.Or(err1, err2); err != nil {
			return nil, about(a.name, err)
		}
		info.LastActive = slices.MaxFunc(append(slices.Collect(maps.Values(writers)), time.Time{}), time.Time.Compare)
		for _, files := range backups {
			if files.Manifest {
				info.Backups++
			}
		}
		pools = append(pools, info)
	}
	return pools, nil
}
