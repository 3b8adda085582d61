package api

import (
	"context"
	"net/http"
	"time"
)

// Device is the state of one of a pool's devices.
type Device struct {
	Path           string `json:"path"`
	Tier           string `json:"tier" enum:"ssd,hdd"`
	State          string `json:"state" enum:"online,failed,missing,removing"`
	Reason         string `json:"reason,omitempty" doc:"Why it is not online."`
	SizeBytes      int64  `json:"size_bytes"`
	UsedBytes      int64  `json:"used_bytes"`
	ReadErrors     int64  `json:"read_errors"`
	ChecksumErrors int64  `json:"checksum_errors"`
	Repairs        int64  `json:"repairs"`
}

// ScrubResult is what a scrub has found.
type ScrubResult struct {
	CheckedBytes  int64 `json:"checked_bytes" doc:"On the devices, parity included."`
	RepairedBytes int64 `json:"repaired_bytes"`
	LostBytes     int64 `json:"lost_bytes"`
	Objects       int   `json:"objects,omitempty" doc:"In a scrub of the cloud."`
	LostObjects   int   `json:"lost_objects,omitempty" doc:"Those that were missing or altered."`
}

// Scrub is the state of the scrub under way, or of the last.
type Scrub struct {
	Running bool      `json:"running"`
	Started time.Time `json:"started,omitzero" doc:"Left out if there never was one."`
	Ended   time.Time `json:"ended,omitzero"`
	ScrubResult
	TotalBytes int64 `json:"total_bytes"`
}

// RebuildRate limits rebuilding, moving, reshaping and scrubbing.
type RebuildRate struct {
	BytesPerSecond int64 `json:"bytes_per_second" doc:"0 is auto: as fast as can be, but yielding to hosts."`
}

// NewDevice is a device that is offered to the pool.
type NewDevice struct {
	Path string `json:"path" doc:"Absolute, or the URL of an NBD export or an iSCSI LUN."`
	Tier string `json:"tier,omitempty" enum:"ssd,hdd" doc:"Detected if left out."`
}

// Claim says how far the server may go to get new devices.
type Claim struct {
	SizeBytes int64 `json:"size_bytes,omitempty" minimum:"0" doc:"Create missing files at this size."`
	Force     bool  `json:"force,omitempty" doc:"Destroy what the devices hold."`
}

// Addition asks for devices to be added, or taken back if they are the pool's own.
type Addition struct {
	Devices []NewDevice `json:"devices" minItems:"1" maxItems:"256" nullable:"false"`
	Claim
}

// Added is the paths of an Addition, by what became of them.
type Added struct {
	Added      []string `json:"added"`
	Readmitted []string `json:"readmitted"`
}

// Removal asks for a device to be emptied and let go of.
type Removal struct {
	Path string `json:"path"`
}

// Replacement asks for one device to take the place of another.
type Replacement struct {
	Old string `json:"old"`
	New string `json:"new"`
	Claim
}

// Failure asks for a device to be taken out at once.
type Failure struct {
	Path  string `json:"path"`
	Force bool   `json:"force,omitempty" doc:"Even if data is lost by it."`
}

// Shape asks for a new shape. What is left out is kept if that makes sense;
// with neither, the shape is the default for the number of devices, with no less parity than now.
type Shape struct {
	Data   *int `json:"data,omitempty" minimum:"1"`
	Parity *int `json:"parity,omitempty" minimum:"0"`
}

// Devices lists the pool's devices.
func (c *Client) Devices(ctx context.Context) ([]Device, error) {
	return call[[]Device](ctx, c, http.MethodGet, "/devices", none)
}

// AddDevices returns once the devices are in the pool. Data moves to them in the background.
func (c *Client) AddDevices(ctx context.Context, a Addition) (Added, error) {
	return call[Added](ctx, c, http.MethodPost, "/devices", &a)
}

// RemoveDevice starts a job that ends when the device is out of the pool.
func (c *Client) RemoveDevice(ctx context.Context, r Removal) (Job, error) {
	return call[Job](ctx, c, http.MethodPost, "/devices/remove", &r)
}

// ReplaceDevice starts a job that ends when the old device is out of the pool.
func (c *Client) ReplaceDevice(ctx context.Context, r Replacement) (Job, error) {
	return call[Job](ctx, c, http.MethodPost, "/devices/replace", &r)
}

// FailDevice takes a device out until it is added again.
func (c *Client) FailDevice(ctx context.Context, f Failure) (Device, error) {
	return call[Device](ctx, c, http.MethodPost, "/devices/fail", &f)
}

// Reshape starts a job that ends when all data has the new shape.
func (c *Client) Reshape(ctx context.Context, s Shape) (Job, error) {
	return call[Job](ctx, c, http.MethodPost, "/reshape", &s)
}

// RebuildRate gives the rate as it was set.
func (c *Client) RebuildRate(ctx context.Context) (RebuildRate, error) {
	return call[RebuildRate](ctx, c, http.MethodGet, "/rebuild-rate", none)
}

// SetRebuildRate changes the rate, at once and durably.
func (c *Client) SetRebuildRate(ctx context.Context, r RebuildRate) (RebuildRate, error) {
	return call[RebuildRate](ctx, c, http.MethodPost, "/rebuild-rate", &r)
}
