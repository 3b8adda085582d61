package api

import (
	"context"
	"net/http"
	"time"
)

// Live is what the status page and `slabd top` show. Rates are over the last second or two.
type Live struct {
	Version string `json:"version"`
	Status  Status `json:"status"`
	Moment
	History          []Moment     `json:"history" doc:"The last five minutes, oldest first."`
	MappedBytes      int64        `json:"mapped_bytes" doc:"Of all volumes together."`
	JournalUsedBytes int64        `json:"journal_used_bytes"`
	VolumeCount      int          `json:"volume_count"`
	Volumes          []LiveVolume `json:"volumes" doc:"By name; of more than 100, the busiest."`
	Devices          []LiveDevice `json:"devices"`
	Jobs             []Job        `json:"jobs" doc:"Those that are running."`
}

// Moment is the traffic of all hosts at one time.
type Moment struct {
	Time time.Time `json:"time"`
	Traffic
}

// Traffic is the requests of hosts.
type Traffic struct {
	Read            Rate    `json:"read"`
	Write           Rate    `json:"write"`
	Flush           Rate    `json:"flush"`
	ErrorsPerSecond float64 `json:"errors_per_second"`
}

// Rate describes the requests of one operation.
type Rate struct {
	PerSecond      float64 `json:"per_second"`
	BytesPerSecond float64 `json:"bytes_per_second"`
	MeanSeconds    float64 `json:"mean_seconds"`
	P99Seconds     float64 `json:"p99_seconds,omitempty" doc:"Estimated from a histogram. Devices have none."`
}

// LiveVolume is a volume with its traffic, that of its snapshots included.
type LiveVolume struct {
	Name        string `json:"name"`
	SizeBytes   int64  `json:"size_bytes"`
	MappedBytes int64  `json:"mapped_bytes"`
	Attached    int    `json:"attached"`
	Stored      Stored `json:"stored" doc:"As last measured."`
	Traffic
}

// LiveDevice is a device with its traffic and its slices.
type LiveDevice struct {
	Device
	Read   Rate    `json:"read"`
	Write  Rate    `json:"write"`
	Slices []Slice `json:"slices" doc:"In order. Those within the same 128th of the device are merged, under the worst state."`
}

// Slice is a piece of a device that belongs to a parity group.
type Slice struct {
	Group       uint64 `json:"group"`
	State       string `json:"state" enum:"parity,data,journal,exposed,stale,rebuilding" doc:"An exposed slice is sound, in a group that has a stale one."`
	OffsetBytes int64  `json:"offset_bytes"`
	SizeBytes   int64  `json:"size_bytes"`
	UsedBytes   int64  `json:"used_bytes"`
}

// Live reports what the server is doing now.
func (c *Client) Live(ctx context.Context) (Live, error) {
	return call[Live](ctx, c, http.MethodGet, "/live", none)
}
