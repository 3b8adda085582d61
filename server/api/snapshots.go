package api

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"time"
)

// Snapshot describes a snapshot.
type Snapshot struct {
	Name        string    `json:"name" doc:"VOLUME@SNAPSHOT"`
	UUID        string    `json:"uuid"`
	SizeBytes   int64     `json:"size_bytes"`
	MappedBytes int64     `json:"mapped_bytes"`
	Attached    int       `json:"attached"`
	Created     time.Time `json:"created"`
	Scheduled   bool      `json:"scheduled" doc:"Taken by a schedule, which also deletes it."`
	Usage
}

// SnapshotSpec asks for snapshots at one instant.
type SnapshotSpec struct {
	Names []string `json:"names" doc:"Each is VOLUME@SNAPSHOT."`
}

// Schedule takes snapshots at an interval, and keeps the newest of them.
type Schedule struct {
	EverySeconds int64     `json:"every_seconds" minimum:"0" maximum:"9000000000" doc:"0 ends the schedule."`
	Keep         int       `json:"keep,omitempty"`
	Next         time.Time `json:"next,omitzero" readOnly:"true"`
}

// CloneSpec asks for a clone, with the objectives of the snapshot's volume but for the changes.
type CloneSpec struct {
	Name       string           `json:"name"`
	Objectives ObjectiveChanges `json:"objectives,omitzero"`
}

// Change is a span of bytes: one in which two snapshots differ, or one that is lost.
type Change struct {
	Offset int64 `json:"offset"`
	Length int64 `json:"length"`
}

// DiffPage is some of the changes between two snapshots, in order.
type DiffPage struct {
	Changes    []Change `json:"changes"`
	NextOffset int64    `json:"next_offset,omitempty" doc:"Where the next page begins, if there is one."`
}

// Snapshots lists the snapshots of a volume, oldest first, or with no name those of all.
func (c *Client) Snapshots(ctx context.Context, volume string) ([]Snapshot, error) {
	return call[[]Snapshot](ctx, c, http.MethodGet, "/snapshots?volume="+url.QueryEscape(volume), none)
}

// Snapshot describes one snapshot, without measuring it.
func (c *Client) Snapshot(ctx context.Context, name string) (Snapshot, error) {
	return call[Snapshot](ctx, c, http.MethodGet, snapshotPath(name)+"?measure=false", none)
}

// CreateSnapshots takes all of the snapshots or none.
func (c *Client) CreateSnapshots(ctx context.Context, spec SnapshotSpec) ([]Snapshot, error) {
	return call[[]Snapshot](ctx, c, http.MethodPost, "/snapshots", &spec)
}

// DeleteSnapshot destroys a snapshot, and describes it as it was.
func (c *Client) DeleteSnapshot(ctx context.Context, name string) (Snapshot, error) {
	return call[Snapshot](ctx, c, http.MethodDelete, snapshotPath(name), none)
}

// Rollback gives a volume the contents of one of its snapshots.
func (c *Client) Rollback(ctx context.Context, snapshot string) (Volume, error) {
	return call[Volume](ctx, c, http.MethodPost, snapshotPath(snapshot)+"/rollback", none)
}

// Clone makes a writable volume from a snapshot.
func (c *Client) Clone(ctx context.Context, snapshot string, spec CloneSpec) (Volume, error) {
	return call[Volume](ctx, c, http.MethodPost, snapshotPath(snapshot)+"/clone", &spec)
}

// Diff returns the page of changes that begins at an offset.
func (c *Client) Diff(ctx context.Context, from, to string, offset int64) (DiffPage, error) {
	return call[DiffPage](ctx, c, http.MethodGet, fmt.Sprintf("%s/diff?to=%s&offset=%d", snapshotPath(from), url.QueryEscape(to), offset), none)
}

// SetSchedule replaces or ends a volume's schedule.
func (c *Client) SetSchedule(ctx context.Context, volume string, s Schedule) (Volume, error) {
	return call[Volume](ctx, c, http.MethodPost, volumePath(volume)+"/schedule", &s)
}

func snapshotPath(name string) string { return "/snapshots/" + url.PathEscape(name) }

// SnapshotNames lists all snapshots without measuring them.
func (c *Client) SnapshotNames(ctx context.Context) ([]string, error) {
	return c.names(ctx, "/snapshots")
}
