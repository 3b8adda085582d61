package main

import (
	"cmp"
	"fmt"
	"net"
	"net/url"
	"strings"

	"github.com/slabd/slabd/internal/shell"
	"github.com/slabd/slabd/server/api"
)

func listenersText(l api.Listeners) string {
	nbd, iscsi := "NBD is off.\n", "iSCSI is off.\n"
	if l.NBD != "" {
		nbd = "NBD listens on " + l.NBD + tlsText(l) + ".\n"
	}
	if l.ISCSI != "" {
		iscsi = "iSCSI listens on " + l.ISCSI + ".\n"
	}
	if l.HTTP == "" {
		return nbd + iscsi
	}
	return nbd + iscsi + "The status page is at " + pageURL(l) + "\n"
}

func pageURL(l api.Listeners) string {
	scheme, address, _ := strings.Cut(l.HTTP, "://")
	return scheme + "://" + reachable(address) + "/"
}

func tlsText(l api.Listeners) string {
	if l.NBDTLS == "" {
		return ""
	}
	return " with TLS " + l.NBDTLS
}

// attachText gives the commands that attach a volume, over each protocol that is on.
func attachText(l api.Listeners, name string) (text string) {
	if l.NBD != "" {
		target, uri := nbdTarget(l, name)
		tool := "qemu-img info"
		if l.NBDTLS == api.TLSRequired { // QEMU takes no nbds URI
			target, tool = "-enable-tls -cacertfile ca-cert.pem "+target, "nbdinfo"
		}
		text += fmt.Sprintf("\nAttach %s over NBD:\n  sudo modprobe nbd && sudo nbd-client %s /dev/nbd0 -N %s\nor give a program its URI:\n  %s %s\n",
			name, target, name, tool, shell.Word(uri))
	}
	if l.ISCSI != "" {
		portal := shell.Word(portalOf(l))
		text += fmt.Sprintf("\nAttach %s over iSCSI:\n  sudo iscsiadm -m discovery -t sendtargets -p %s\n  sudo iscsiadm -m node -T %s:%s --login\n",
			name, portal, l.ISCSIPrefix, name)
	}
	if isExposed(l.NBD) || isExposed(l.ISCSI) {
		text += fmt.Sprintf("\nOther machines need a rule:\n  slabd volume allow %s --from ADDRESS\n", name)
	}
	return text
}

func isExposed(address string) bool {
	host, _, err := net.SplitHostPort(address)
	return err == nil && !strings.HasPrefix(address, "unix:") && !net.ParseIP(host).IsLoopback()
}

// reachable replaces an address that stands for all with one that can be dialled.
func reachable(address string) string {
	if host, port, err := net.SplitHostPort(address); err == nil && net.ParseIP(host).IsUnspecified() {
		return "localhost:" + port
	}
	return address
}

func portalOf(l api.Listeners) string { return cmp.Or(l.ISCSIPortal, reachable(l.ISCSI)) }

// nbdTarget says where an export is, to nbd-client and as a URI.
func nbdTarget(l api.Listeners, export string) (arguments, uri string) {
	scheme, address := "nbd", reachable(l.NBD)
	if l.NBDTLS == api.TLSRequired {
		scheme = "nbds"
	}
	host, port, err := net.SplitHostPort(address)
	if path, isUnix := strings.CutPrefix(address, "unix:"); isUnix || err != nil {
		query := strings.NewReplacer("%2F", "/", "+", "%20").Replace(url.QueryEscape(path))
		return "-unix " + shell.Word(path), scheme + "+unix:///" + export + "?socket=" + query
	}
	return host + " " + port, scheme + "://" + address + "/" + export
}
