// Package admin answers the HTTP/JSON API for an open pool.
//
// It has no notion of users: whoever can reach the handler may do anything, so
// it is served on a socket that belongs to the server's owner, or behind a guard.
package admin

import (
	"github.com/slabd/slabd/foreignlun"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/access"
	"github.com/slabd/slabd/server/internal/devices"
	"github.com/slabd/slabd/server/internal/jobs"
	"github.com/slabd/slabd/tiering"
)

// Service is what the API reports on and acts upon.
type Service struct {
	Pool      *layout.Pool
	Roster    *devices.Roster
	Cloud     *tiering.Cloud
	Sources   *foreignlun.Sources
	Jobs      *jobs.Table
	Version   api.Version
	Gate      *access.Gate
	Listeners api.Listeners
}

// list keeps an empty list from being null.
func list[T any](items []T) []T { return append([]T{}, items...) }
