package disk

import (
	"net"
	"net/netip"
)

// Client is what a protocol has established about the other end. Start from ClientOf.
type Client struct {
	// Addr is the client's address, and LocalAddr the server's on the same
	// connection. Both are the zero value on a Unix socket.
	Addr, LocalAddr netip.Addr
	// Initiator is an iSCSI name, and empty over NBD.
	Initiator string
	// CHAP is the account that the client has proved to hold, if any.
	CHAP Account
	// CertificateNames are those in a verified TLS client certificate.
	CertificateNames []string
}

// ClientOf describes the other end of a TCP or Unix connection.
func ClientOf(socket net.Conn) Client {
	return Client{Addr: hostOf(socket.RemoteAddr()), LocalAddr: hostOf(socket.LocalAddr())}
}

func hostOf(addr net.Addr) netip.Addr {
	if tcp, ok := addr.(*net.TCPAddr); ok {
		return tcp.AddrPort().Addr().Unmap()
	}
	return netip.Addr{}
}

// Account is a CHAP user. With the target's fields, it allows mutual CHAP.
type Account struct {
	User, Secret             string
	TargetUser, TargetSecret string
}
