package server

import (
	"fmt"
	"path/filepath"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/internal/statedir"
	"github.com/slabd/slabd/tiering"
)

const (
	// cloudGrace is how long a server that is stopping lets reads wait for a store.
	// A host retries what a lost connection cuts short, but not an I/O error.
	cloudGrace = 2 * time.Second
	// defaultKeyName is the master key's file in the state directory, unless the user names another.
	defaultKeyName = "master.key"
)

// openCloud connects a pool to its accounts. It makes no request.
func openCloud(pool *layout.Pool, dir *statedir.Dir, c Config) (*tiering.Cloud, error) {
	cloud, err := tiering.Open(pool, tiering.Options{DefaultKeyFile: filepath.Join(dir.Path(), defaultKeyName), ReadDeadline: c.CloudDeadline, Log: c.Log})
	if err != nil {
		return nil, fmt.Errorf("cannot load the cloud accounts: %w", err)
	}
	return cloud, nil
}
