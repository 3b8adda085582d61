package api

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"time"
)

// Volume describes a volume.
type Volume struct {
	Name        string    `json:"name"`
	UUID        string    `json:"uuid"`
	SizeBytes   int64     `json:"size_bytes"`
	MappedBytes int64     `json:"mapped_bytes" doc:"How much of the volume is not a hole, leaving out what lies on a source."`
	SectorBytes int       `json:"sector_bytes"`
	Attached    int       `json:"attached" doc:"Connections that hold the volume."`
	Created     time.Time `json:"created"`
	Usage
	Objectives      Objectives `json:"objectives"`
	MeetsObjectives bool       `json:"meets_objectives" doc:"No data is known to be short of the objectives."`
	HeldUntil       time.Time  `json:"held_until,omitzero" doc:"When the tiering policy applies again, after a move by hand."`
	Origin          string     `json:"origin,omitempty" doc:"The snapshot that a clone was made from, while that exists."`
	Schedule        Schedule   `json:"schedule,omitzero"`
	SnapshotCount   int        `json:"snapshot_count"`
}

// Usage is what deleting would free, as stored and without parity. It takes a
// walk of the metadata, so it is null until that has been done once.
type Usage struct {
	FreedBytes     *int64    `json:"freed_bytes" doc:"What deleting would free; for a volume, with its snapshots."`
	ExclusiveBytes *int64    `json:"exclusive_bytes" doc:"What no other volume or snapshot has."`
	Measured       time.Time `json:"measured,omitzero"`
}

// VolumeDetail is all that is known of a volume.
type VolumeDetail struct {
	Volume
	LayoutScore       *int       `json:"layout_score" doc:"The mean over the ranges that hold data."`
	LowestLayoutScore *int       `json:"lowest_layout_score"`
	Stored            Stored     `json:"stored"`
	Foreign           *Source    `json:"foreign,omitempty" doc:"The source that it lies over."`
	Snapshots         []Snapshot `json:"snapshots"`
	Rules             []Rule     `json:"rules"`
	RulesProblem      string     `json:"rules_problem,omitempty" doc:"Why the rules cannot be read. Nobody may attach then."`
}

// Stored is where a volume's blocks lie, shared ones included. It is null until measured.
type Stored struct {
	SSDBytes     *int64 `json:"ssd_bytes"`
	HDDBytes     *int64 `json:"hdd_bytes"`
	CloudBytes   *int64 `json:"cloud_bytes"`
	ForeignBytes *int64 `json:"foreign_bytes" doc:"Holes included."`
	StagedBytes  *int64 `json:"staged_bytes"`
}

// Objectives are what the user wants of a volume.
type Objectives struct {
	Tiering           string `json:"tiering" enum:"auto,local,ssd,snapshot-only,cloud"`
	CoolingSeconds    int64  `json:"cooling_seconds" doc:"How long data must go unread before it goes to the cloud."`
	Compression       bool   `json:"compression"`
	Dedup             bool   `json:"dedup"`
	Layout            int    `json:"layout" doc:"The floor of every range's layout score."`
	MaxIOPS           int64  `json:"max_iops" doc:"0 is no limit."`
	MaxBytesPerSecond int64  `json:"max_bytes_per_second" doc:"0 is no limit."`
}

// ObjectiveChanges sets the objectives that it has, and leaves the others.
type ObjectiveChanges struct {
	Tiering           *string `json:"tiering,omitempty"`
	CoolingSeconds    *int64  `json:"cooling_seconds,omitempty" minimum:"0" maximum:"9000000000"`
	Compression       *bool   `json:"compression,omitempty"`
	Dedup             *bool   `json:"dedup,omitempty"`
	Layout            *int    `json:"layout,omitempty"`
	MaxIOPS           *int64  `json:"max_iops,omitempty"`
	MaxBytesPerSecond *int64  `json:"max_bytes_per_second,omitempty"`
}

// VolumeSpec asks for a new volume.
type VolumeSpec struct {
	Name        string           `json:"name"`
	SizeBytes   int64            `json:"size_bytes"`
	SectorBytes int              `json:"sector_bytes,omitempty" doc:"512, the default, or 4096."`
	Objectives  ObjectiveChanges `json:"objectives,omitzero"`
}

// Resize asks for a volume's size to change.
type Resize struct {
	SizeBytes int64 `json:"size_bytes"`
	Shrink    bool  `json:"shrink,omitempty" doc:"Allow a smaller size, which destroys the data beyond it."`
}

// Rename asks for a volume's name to change.
type Rename struct {
	Name string `json:"name"`
}

// Deletion says what may go with a volume.
type Deletion struct {
	Recursive bool `query:"recursive" doc:"Delete its snapshots too."`
	Force     bool `query:"force" doc:"End the connections of attached hosts."`
}

// Volumes lists the volumes.
func (c *Client) Volumes(ctx context.Context) ([]Volume, error) {
	return call[[]Volume](ctx, c, http.MethodGet, "/volumes", none)
}

// VolumeNames lists the volumes without measuring them.
func (c *Client) VolumeNames(ctx context.Context) ([]string, error) { return c.names(ctx, "/volumes") }

func (c *Client) names(ctx context.Context, path string) (names []string, err error) {
	items, err := call[[]struct{ Name string }](ctx, c, http.MethodGet, path+"?measure=false", none)
	for _, item := range items {
		names = append(names, item.Name)
	}
	return names, err
}

// Volume describes one volume. Measuring it may take two seconds.
func (c *Client) Volume(ctx context.Context, name string, measure bool) (VolumeDetail, error) {
	return call[VolumeDetail](ctx, c, http.MethodGet, fmt.Sprintf("%s?measure=%t", volumePath(name), measure), none)
}

// CreateVolume makes a thin volume.
func (c *Client) CreateVolume(ctx context.Context, spec VolumeSpec) (Volume, error) {
	return call[Volume](ctx, c, http.MethodPost, "/volumes", &spec)
}

// ResizeVolume changes a volume's size.
func (c *Client) ResizeVolume(ctx context.Context, name string, to Resize) (Volume, error) {
	return call[Volume](ctx, c, http.MethodPost, volumePath(name)+"/resize", &to)
}

// RenameVolume changes a volume's name.
func (c *Client) RenameVolume(ctx context.Context, name string, to Rename) (Volume, error) {
	return call[Volume](ctx, c, http.MethodPost, volumePath(name)+"/rename", &to)
}

// SetObjectives changes what is wanted of a volume.
func (c *Client) SetObjectives(ctx context.Context, name string, changes ObjectiveChanges) (Volume, error) {
	return call[Volume](ctx, c, http.MethodPost, volumePath(name)+"/objectives", &changes)
}

// DeleteVolume destroys a volume, and describes it as it was.
func (c *Client) DeleteVolume(ctx context.Context, name string, d Deletion) (Volume, error) {
	return call[Volume](ctx, c, http.MethodDelete, fmt.Sprintf("%s?recursive=%t&force=%t", volumePath(name), d.Recursive, d.Force), none)
}

func volumePath(name string) string { return "/volumes/" + url.PathEscape(name) }
