package tiering

import (
	"cmp"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/store"
)

// minUploadBytesPerSecond lets a slab go up within a few minutes.
const minUploadBytesPerSecond = 16 << 10

// Settings are what the user has chosen for an account. None is secret.
type Settings struct {
	// URL is s3://bucket/prefix or file:///path.
	URL string `json:"url"`
	// Endpoint, Region and Profile are left to the AWS SDK's usual chain if they are empty.
	Endpoint string `json:"endpoint,omitempty"`
	Region   string `json:"region,omitempty"`
	Profile  string `json:"profile,omitempty"`
	// KeyFile is the absolute path of the master key.
	KeyFile string `json:"key_file"`
	// CapacityBytes and UploadBytesPerSecond are 0 for no limit.
	CapacityBytes        int64 `json:"capacity_bytes"`
	UploadBytesPerSecond int64 `json:"upload_bytes_per_second"`
	// Priority orders the accounts: the lowest number is used first.
	Priority    int           `json:"priority"`
	Retention   time.Duration `json:"retention_ns"`
	RepackBelow int           `json:"repack_below"`
	// ReadBack verifies each upload by reading it. Without it, a store's own checksum is believed.
	ReadBack bool `json:"read_back"`
}

// defaultSettings are those of an account that is given none.
func defaultSettings() Settings {
	return Settings{Priority: 100, Retention: 24 * time.Hour, RepackBelow: 20, ReadBack: true}
}

// Changes sets the Settings that are not nil.
type Changes struct {
	URL, Endpoint, Region, Profile, KeyFile *string
	CapacityBytes, UploadBytesPerSecond     *int64
	Priority, RepackBelow                   *int
	Retention                               *time.Duration
	ReadBack                                *bool
}

func changed[T any](old T, to *T) T { return *cmp.Or(to, &old) }

func (s Settings) with(c Changes) (Settings, error) {
	s = Settings{
		URL: changed(s.URL, c.URL), Endpoint: changed(s.Endpoint, c.Endpoint), Region: changed(s.Region, c.Region),
		Profile: changed(s.Profile, c.Profile), KeyFile: changed(s.KeyFile, c.KeyFile),
		CapacityBytes: changed(s.CapacityBytes, c.CapacityBytes), UploadBytesPerSecond: changed(s.UploadBytesPerSecond, c.UploadBytesPerSecond),
		Priority: changed(s.Priority, c.Priority), Retention: changed(s.Retention, c.Retention), RepackBelow: changed(s.RepackBelow, c.RepackBelow),
		ReadBack: changed(s.ReadBack, c.ReadBack),
	}
	switch {
	case s.CapacityBytes < 0, s.Priority < 0, s.Retention < 0:
		return s, refuse(layout.ErrInvalid, "a capacity, a priority or a retention time cannot be negative")
	case s.UploadBytesPerSecond != 0 && s.UploadBytesPerSecond < minUploadBytesPerSecond:
		return s, refuse(layout.ErrInvalid, "the limit on uploads must be %d KiB a second or more, or 0 for none", minUploadBytesPerSecond>>10)
	case s.RepackBelow < 0 || s.RepackBelow > 100:
		return s, refuse(layout.ErrInvalid, "the share to repack below must be from 0 to 100 percent")
	}
	return s, checkKeyPath(s.KeyFile)
}

func (s Settings) location() store.Location {
	return store.Location{URL: s.URL, Endpoint: s.Endpoint, Region: s.Region, Profile: s.Profile}
}

func (s Settings) tuning(to store.Store) store.Tuning {
	return store.Tuning{Store: to, UploadBytesPerSecond: s.UploadBytesPerSecond, TrustChecksum: !s.ReadBack}
}

// trial opens the store for somebody who waits to hear whether it works.
func (s Settings) trial() (*store.Steady, error) {
	to, err := store.Open(s.location())
	if err != nil {
		return nil, kinded{err, layout.ErrInvalid}
	}
	return store.NewSteady(store.Tuning{Store: to, Hasty: true}), nil
}
