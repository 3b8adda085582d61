package access

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/slabd/slabd/server/internal/disk"
)

// maxReasons is how many rules a denial accounts for.
const maxReasons = 4

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// verdict is what a volume's rules make of a client.
type verdict struct {
	admitted, readOnly bool
	// reason says why it is not admitted, and has no text from the client.
	reason string
}

// judge gives a client the most that any of the rules which it matches gives.
func (p policy) judge(c disk.Client) verdict {
	if len(p.Rules) == 0 {
		return verdict{admitted: isThisMachine(c), reason: "a volume with no rules is open to this machine only"}
	}
	var v verdict
	var reasons []string
	for _, r := range p.Rules {
		switch unmet := r.unmet(c); {
		case unmet == "" && !r.ReadOnly:
			return verdict{admitted: true}
		case unmet == "":
			v.admitted, v.readOnly = true, true
		case len(reasons) < maxReasons:
			reasons = append(reasons, fmt.Sprintf("rule %d %s", r.Number, unmet))
		}
	}
	if v.reason = strings.Join(reasons, "; "); len(p.Rules) > maxReasons {
		v.reason += "; the other rules do not match either"
	}
	return v
}

// unmet names the first condition that a client fails, if there is one.
func (r rule) unmet(c disk.Client) string {
	switch {
	case len(r.From) > 0 && !slices.ContainsFunc(r.From, func(network netip.Prefix) bool { return comesFrom(c, network) }):
		return "is for other addresses"
	case len(r.Initiators) > 0 && !containsFold(r.Initiators, c.Initiator):
		return "is for other iSCSI initiators"
	case len(r.TLSNames) > 0 && len(c.CertificateNames) == 0:
		return "needs NBD over TLS, with a certificate signed by the server's --tls-client-ca"
	case len(r.TLSNames) > 0 && !slices.ContainsFunc(c.CertificateNames, func(name string) bool { return containsFold(r.TLSNames, name) }):
		return "is for other certificates"
	case r.CHAPUser != "" && (c.CHAP.User != r.CHAPUser || c.CHAP.Secret != r.CHAPSecret):
		return "needs iSCSI with the CHAP secret of user " + r.CHAPUser
	}
	return ""
}

// containsFold ignores the case of ASCII letters. The lengths are compared so
// that no other letter, such as the Kelvin sign, passes for one of them.
func containsFold(names []string, name string) bool {
	return slices.ContainsFunc(names, func(n string) bool { return len(n) == len(name) && strings.EqualFold(n, name) })
}

func plain(addr netip.Addr) netip.Addr { return addr.Unmap().WithZone("") }

func isThisMachine(c disk.Client) bool {
	return !c.Addr.IsValid() || c.Addr.IsLoopback() || c.Addr.Unmap() == c.LocalAddr.Unmap()
}

// comesFrom takes a Unix socket for both 127.0.0.1 and ::1.
func comesFrom(c disk.Client, network netip.Prefix) bool {
	if !c.Addr.IsValid() {
		return network.Contains(loopback) || network.Contains(netip.IPv6Loopback())
	}
	return network.Contains(plain(c.Addr))
}
