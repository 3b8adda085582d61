package api

import (
	"context"
	"net/http"
	"net/url"
	"time"
)

// Backup describes a backup.
type Backup struct {
	ID          string         `json:"id"`
	Account     string         `json:"account"`
	Pool        string         `json:"pool" doc:"The pool that made it."`
	Own         bool           `json:"own" doc:"That is this pool."`
	Scheduled   bool           `json:"scheduled"`
	State       string         `json:"state" enum:"complete,incomplete,deleting,unreadable"`
	Problem     string         `json:"problem,omitempty"`
	Created     time.Time      `json:"created" doc:"The instant that it captures."`
	Volumes     []BackupVolume `json:"volumes"`
	Objects     int            `json:"objects"`
	ObjectBytes int64          `json:"object_bytes" doc:"The length of all the objects that it needs."`
	SentBytes   int64          `json:"sent_bytes" doc:"The blocks that were uploaded for it, before compression."`
	PinnedBy    []string       `json:"pinned_by" doc:"The pools that have restored it, and still read from it."`
}

// BackupVolume describes a volume in a backup.
type BackupVolume struct {
	Name          string `json:"name"`
	SizeBytes     int64  `json:"size_bytes"`
	MappedBytes   int64  `json:"mapped_bytes"`
	SnapshotCount int    `json:"snapshot_count"`
}

// BackupList is the backups of the accounts that could be listed, oldest first.
type BackupList struct {
	Backups []Backup `json:"backups"`
	Problem string   `json:"problem,omitempty" doc:"Why some may be missing."`
}

// BackupSpec says what to back up, and where.
type BackupSpec struct {
	Account string   `json:"account,omitempty" doc:"By default the best one that works."`
	Volumes []string `json:"volumes,omitempty" doc:"By default all. Their snapshots go with them."`
}

// BackupSchedule takes backups at an interval, and keeps the newest of them.
type BackupSchedule struct {
	Schedule
	BackupSpec
}

// BackupChoice picks a backup.
type BackupChoice struct {
	Account string `json:"account,omitempty"`
	ID      string `json:"id,omitempty" doc:"By default the account's newest."`
	Key
}

// Verification asks for a backup to be checked.
type Verification struct {
	BackupChoice
	Quick bool `json:"quick,omitempty" doc:"See only that each object is there with its length."`
}

// Restoration asks for a backup's volumes to be added to the pool.
type Restoration struct {
	BackupChoice
	Volumes map[string]string `json:"volumes,omitempty" doc:"Names in the backup, and those that they get. By default all keep theirs."`
	Partial bool              `json:"partial,omitempty" doc:"Even if objects are missing."`
}

// Backups lists those of every pool in an account, or with no name in all accounts.
func (c *Client) Backups(ctx context.Context, account string, key Key) (BackupList, error) {
	return call[BackupList](ctx, c, http.MethodGet, "/backups?"+url.Values{"account": {account}, "key_file": {key.KeyFile}}.Encode(), none)
}

// CreateBackup starts a job that ends when the backup can be restored.
func (c *Client) CreateBackup(ctx context.Context, spec BackupSpec) (Job, error) {
	return call[Job](ctx, c, http.MethodPost, "/backups", &spec)
}

// VerifyBackup starts a job that fails unless the backup is whole.
func (c *Client) VerifyBackup(ctx context.Context, v Verification) (Job, error) {
	return call[Job](ctx, c, http.MethodPost, "/backups/verify", &v)
}

// RestoreBackup starts a job that ends when the volumes are served.
func (c *Client) RestoreBackup(ctx context.Context, r Restoration) (Job, error) {
	return call[Job](ctx, c, http.MethodPost, "/backups/restore", &r)
}

// DeleteBackup deletes one of this pool's backups.
func (c *Client) DeleteBackup(ctx context.Context, id string) (Expiry, error) {
	return call[Expiry](ctx, c, http.MethodDelete, "/backups/"+url.PathEscape(id), none)
}

// SetBackupSchedule replaces or ends the pool's schedule.
func (c *Client) SetBackupSchedule(ctx context.Context, s BackupSchedule) (BackupSchedule, error) {
	return call[BackupSchedule](ctx, c, http.MethodPost, "/backups/schedule", &s)
}
