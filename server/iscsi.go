package server

import (
	"net"
	"regexp"
	"strconv"
	"strings"

	"github.com/slabd/slabd/server/internal/iscsi"
)

// maxPrefixBytes leaves room in an iSCSI name for the longest :VOLUME:SNAPSHOT.
const maxPrefixBytes = 223 - 2*64

var prefixSyntax = regexp.MustCompile(`^iqn\.\d{4}-\d{2}\.[a-z0-9]([a-z0-9.:-]*[a-z0-9])?$`)

// ISCSIConfig describes the iSCSI target.
type ISCSIConfig struct {
	Address string // HOST:PORT or Off
	Prefix  string
	// Portal, if set, is the HOST or HOST:PORT that discovery gives.
	Portal string
}

func (c ISCSIConfig) check() error {
	switch {
	case !prefixSyntax.MatchString(c.Prefix) || len(c.Prefix) > maxPrefixBytes:
		return badSetting("iscsi-prefix", "%q cannot begin an iSCSI name: write up to %d characters in lower case, such as %s", c.Prefix, maxPrefixBytes, iscsi.DefaultPrefix)
	case c.Portal != "" && !isDialable(c.portalFor("3260")):
		return badSetting("iscsi-portal", "%q is not an address that an initiator can dial: write HOST or HOST:PORT", c.Portal)
	}
	return checkAddress("iscsi", c.Address, "HOST:PORT or off")
}

// portalFor completes the portal with the listener's port, if it has none.
func (c ISCSIConfig) portalFor(port string) string {
	if _, _, err := net.SplitHostPort(c.Portal); err == nil || c.Portal == "" {
		return c.Portal
	}
	return net.JoinHostPort(strings.Trim(c.Portal, "[]"), port)
}

func isDialable(address string) bool {
	host, port, err := net.SplitHostPort(address)
	number, portErr := strconv.ParseUint(port, 10, 16)
	return err == nil && portErr == nil && number > 0 && !net.ParseIP(host).IsUnspecified() && IsHost(host)
}
