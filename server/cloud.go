package server

import (
	"context"
	"fmt"
	"path/filepath"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/internal/statedir"
	"github.com/slabd/slabd/tiering"
)

const (
	// defaultCloudDeadline ends a read before the 30 s after which Linux starts error recovery.
	defaultCloudDeadline = 25 * time.Second
	// cloudGrace is how long a server that is stopping lets reads wait for a store.
	// A host retries what a lost connection cuts short, but not an I/O error.
	cloudGrace = 2 * time.Second
	// defaultKeyName is the master key's file in the state directory, unless the user names another.
	defaultKeyName = "master.key"
)

// openCloud connects a pool to its accounts, and gives them the server's deadline. It makes no request.
func openCloud(ctx context.Context, pool *layout.Pool, dir *statedir.Dir, c Config) (*tiering.Cloud, error) {
	cloud, err := tiering.Open(pool, tiering.Options{DefaultKeyFile: filepath.Join(dir.Path(), defaultKeyName), Log: c.Log})
	if err != nil {
		return nil, fmt.Errorf("cannot load the cloud accounts: %w", err)
	}
	for _, a := range cloud.Status().Accounts {
		if a.ReadDeadline == c.CloudDeadline {
			continue
		}
		// A pool that cannot be written must still be read.
		if err := cloud.SetAccount(ctx, a.Name, tiering.Changes{ReadDeadline: &c.CloudDeadline}); err != nil {
			c.Log.Warn("an account keeps its former deadline for reads", "deadline", a.ReadDeadline, "cause", err)
		}
	}
	return cloud, nil
}
