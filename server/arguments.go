package server

import (
	"fmt"
	"net"
	"regexp"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/access"
	"github.com/slabd/slabd/server/internal/admin"
	"github.com/slabd/slabd/server/internal/statedir"
)

var hostSyntax = regexp.MustCompile(`^[\w.-]{1,253}$`)

// These let a client refuse wrong usage before it asks, or with no server to ask.

// CheckName refuses what cannot name a volume, and suggests what could.
func CheckName(name string) error { return layout.CheckName(name) }

// CheckVolume refuses a volume that no pool would create.
func CheckVolume(spec api.VolumeSpec) error { return admin.VolumeSpec(spec).Check() }

// CheckRule refuses a rule that no volume would take.
func CheckRule(spec api.RuleSpec) error { return access.CheckRule(spec) }

// CheckFileSize refuses a size, other than Auto, at which no device can be created.
func CheckFileSize(bytes int64) error {
	if bytes != Auto && bytes < raid.MinDeviceBytes {
		return fmt.Errorf("--size: %s is too small: a device needs at least %s", units.FormatSize(bytes), units.FormatSize(raid.MinDeviceBytes))
	}
	return nil
}

// DevicePath makes a device's path, or those in its URL, absolute, as the pool keeps it.
func DevicePath(path string) (string, error) { return statedir.ListedPath(path) }

// IsHost says whether some text is an IP address or could be a DNS name.
func IsHost(text string) bool { return net.ParseIP(text) != nil || hostSyntax.MatchString(text) }
