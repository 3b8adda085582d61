package api

import (
	"context"
	"net/http"
	"net/url"
)

// The modes of a source.
const (
	InPlace = "in-place"
	Overlay = "overlay"
)

// Source describes a foreign LUN.
type Source struct {
	Name          string   `json:"name" doc:"The volume that was made of it, or empty if that has been deleted."`
	Source        string   `json:"source" doc:"Its path or URL."`
	Mode          string   `json:"mode" enum:"in-place,overlay"`
	State         string   `json:"state" enum:"online,connecting,away,changed"`
	Problem       string   `json:"problem,omitempty" doc:"Why it is not online, or why destaging or migrating waits."`
	Migrating     bool     `json:"migrating"`
	SizeBytes     int64    `json:"size_bytes"`
	StagedBytes   int64    `json:"staged_bytes" doc:"Written to the volume, and not yet to the source."`
	DestagedBytes int64    `json:"destaged_bytes" doc:"Written to the source since the server started."`
	Dependents    []string `json:"dependents" doc:"The snapshots and the other volumes that may have blocks on it."`
}

// SourceSpec asks for a volume to be made of a source.
type SourceSpec struct {
	Name        string           `json:"name"`
	Source      string           `json:"source" doc:"A path or URL. Every path in it is absolute."`
	Mode        string           `json:"mode,omitempty" enum:"in-place,overlay" doc:"By default in-place."`
	SectorBytes int              `json:"sector_bytes,omitempty" doc:"512 or 4096. By default the source's own."`
	Objectives  ObjectiveChanges `json:"objectives,omitzero"`
}

// Migration asks for all that lies on a source to be copied into the pool.
type Migration struct {
	BytesPerSecond int64 `json:"bytes_per_second,omitempty" doc:"By default no limit."`
}

// Acceptance vouches that a disk holds what a source did.
type Acceptance struct {
	Source string `json:"source,omitempty" doc:"Where it is, if it has moved."`
}

// Sources lists the foreign LUNs, oldest first.
func (c *Client) Sources(ctx context.Context) ([]Source, error) {
	return call[[]Source](ctx, c, http.MethodGet, "/sources", none)
}

// ImportSource makes a volume of a source, and copies nothing.
func (c *Client) ImportSource(ctx context.Context, spec SourceSpec) (Source, error) {
	return call[Source](ctx, c, http.MethodPost, "/sources", &spec)
}

// Destage starts a job that ends when a volume's source has all that was written before.
func (c *Client) Destage(ctx context.Context, volume string) (Job, error) {
	return call[Job](ctx, c, http.MethodPost, sourcePath(volume)+"/destage", none)
}

// Migrate starts a job that ends when the pool has let go of a volume's source.
func (c *Client) Migrate(ctx context.Context, volume string, m Migration) (Job, error) {
	return call[Job](ctx, c, http.MethodPost, sourcePath(volume)+"/migration", &m)
}

// StopMigration ends the migration of a volume's source.
func (c *Client) StopMigration(ctx context.Context, volume string) (Source, error) {
	return call[Source](ctx, c, http.MethodDelete, sourcePath(volume)+"/migration", none)
}

// Release starts a job that destages a volume, and deletes it with its snapshots.
func (c *Client) Release(ctx context.Context, volume string) (Job, error) {
	return call[Job](ctx, c, http.MethodPost, sourcePath(volume)+"/release", none)
}

// AcceptSource has a volume use a disk that is not known to be its source.
func (c *Client) AcceptSource(ctx context.Context, volume string, a Acceptance) (Source, error) {
	return call[Source](ctx, c, http.MethodPost, sourcePath(volume)+"/accept", &a)
}

func sourcePath(volume string) string { return "/sources/" + url.PathEscape(volume) }
