package api

import (
	"context"
	"net/http"
	"time"
)

// Status is the state of a pool.
type Status struct {
	Pool          string      `json:"pool" doc:"The pool's ID."`
	Health        string      `json:"health" enum:"ok,degraded,failed"`
	Problem       string      `json:"problem,omitempty" doc:"What has happened. A device that is out is named even once the health is ok again."`
	Advice        string      `json:"advice,omitempty" doc:"What to do about the problem."`
	Warnings      []string    `json:"warnings" doc:"Damage that has been repaired, and trouble that keeps no data from being read."`
	Survives      int         `json:"survives" doc:"How many more devices may be lost, whichever they are."`
	Lost          []Loss      `json:"lost"`
	Rebuild       *Progress   `json:"rebuild,omitempty" doc:"Set while there is parity to rebuild."`
	RebuildRate   RebuildRate `json:"rebuild_rate"`
	Scrub         Scrub       `json:"scrub"`
	CapacityBytes int64       `json:"capacity_bytes" doc:"What the local tiers can hold after parity and reserve."`
	UsedBytes     int64       `json:"used_bytes"`
	StagedBytes   int64       `json:"staged_bytes" doc:"Written, but in no slab yet."`
	CatalogBytes  int64       `json:"catalog_bytes"`
	JournalBytes  int64       `json:"journal_bytes"`
	Tiers         Tiers       `json:"tiers"`
	Devices       []Device    `json:"devices"`
	// The rest is known only to a running server.
	ReadCacheBytes int64          `json:"read_cache_bytes" doc:"The room that the read cache has on SSD."`
	Reads          Reads          `json:"reads"`
	Accounts       []Account      `json:"accounts,omitzero"`
	LastBackup     time.Time      `json:"last_backup,omitzero" doc:"When the newest of this pool's backups was taken."`
	BackupSchedule BackupSchedule `json:"backup_schedule,omitzero"`
	Sources        []Source       `json:"sources,omitzero"`
	Listeners
}

// Reads counts the blocks of 4 KiB that hosts have read since the server started, by where they came from.
type Reads struct {
	SSD   int64 `json:"ssd"`
	HDD   int64 `json:"hdd"`
	Cloud int64 `json:"cloud"`
	Cache int64 `json:"read_cache"`
}

// Listeners says where hosts attach, and where HTTP is served. What is off is left out.
type Listeners struct {
	NBD         string `json:"nbd,omitempty" doc:"Where NBD is served: HOST:PORT or unix:PATH."`
	NBDTLS      string `json:"nbd_tls,omitempty" enum:"offered,required"`
	ISCSI       string `json:"iscsi,omitempty" doc:"Where iSCSI is served: HOST:PORT."`
	ISCSIPrefix string `json:"iscsi_prefix,omitempty" doc:"A volume is the target PREFIX:NAME."`
	ISCSIPortal string `json:"iscsi_portal,omitempty" doc:"The address that discovery gives, if one was set."`
	HTTP        string `json:"http,omitempty" doc:"The URL of the status page, under which are /v1 and /metrics."`
}

// The values of Listeners.NBDTLS.
const (
	TLSOffered  = "offered"
	TLSRequired = "required"
)

// Tiers has every tier, in use or not.
type Tiers struct {
	SSD     Tier `json:"ssd"`
	HDD     Tier `json:"hdd"`
	Cloud   Tier `json:"cloud"`
	Foreign Tier `json:"foreign"`
}

// Tier is the state of one tier. All is zero for a tier that the pool lacks.
type Tier struct {
	UsedBytes int64 `json:"used_bytes" doc:"Data slabs as stored, without parity; objects; or the size of all sources."`
	Data      int   `json:"data" doc:"Data slices in a parity group."`
	Parity    int   `json:"parity" doc:"Parity slices in a parity group."`
	Survives  int   `json:"survives" doc:"How many more devices may be lost."`
}

// Loss is what a volume or a snapshot has lost.
type Loss struct {
	Name      string   `json:"name"`
	LostBytes int64    `json:"lost_bytes"`
	Ranges    []Change `json:"ranges" doc:"The first 1,000."`
}

// Progress is how far some work has come.
type Progress struct {
	DoneBytes  int64 `json:"done_bytes"`
	TotalBytes int64 `json:"total_bytes"`
}

// Status reports on the pool.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return call[Status](ctx, c, http.MethodGet, "/status", none)
}
