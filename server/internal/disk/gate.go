package disk

import (
	"errors"
	"net/netip"
)

// Client is what a protocol has established about the other end.
type Client struct {
	// Addr is the zero value on a Unix socket.
	Addr netip.Addr
	// Initiator is an iSCSI name, and empty over NBD.
	Initiator string
	// CHAP is the account that the client has proved to hold, if any.
	CHAP Account
	// CertificateNames are those in a verified TLS client certificate.
	CertificateNames []string
}

// Account is a CHAP user. With the target's fields, it allows mutual CHAP.
type Account struct {
	User, Secret             string
	TargetUser, TargetSecret string
}

// Gate decides who may attach what. A snapshot is named VOLUME@SNAPSHOT.
type Gate interface {
	// Names lists the volumes that a client may attach, without snapshots.
	Names(Client) []string
	// Accounts lists those that would get a client into a volume, or with an
	// empty name into any. needed says that it gets in with no other.
	Accounts(c Client, name string) (accounts []Account, needed bool)
	// Attach fails with an error that matches ErrUnknown or ErrDenied, and logs why
	// a client was denied. Until the volume is closed, notify is told of events.
	// It must not block.
	Attach(c Client, name string, notify func(Event)) (Volume, error)
}

// ErrDenied is the kind of error for a client that no rule lets in.
var ErrDenied = errors.New("access denied")

// Event is something that has happened to an attached volume.
type Event uint8

const (
	// Resized says that Size has changed.
	Resized Event = iota
	// Revoked says that the client has lost its access. The protocol ends the
	// connection and closes the volume.
	Revoked
	// Removed says that the volume is about to be deleted. The protocol closes it
	// promptly, and tells the client as well as it can.
	Removed
)
