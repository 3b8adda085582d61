package disk

import (
	"errors"
	"strings"
)

// Gate decides who may attach what. A snapshot is named VOLUME@SNAPSHOT.
type Gate interface {
	// Names lists the volumes that a client may attach, without snapshots.
	Names(Client) []string
	// Accounts lists those that would get a client into a volume, or with an
	// empty name into any. needed says that it gets in with no other.
	Accounts(c Client, name string) (accounts []Account, needed bool)
	// Unproven logs why a client's CHAP login failed, with the command that would
	// let it in, and reports whether there is one. wanted has the users that are
	// known and may be logged, and no secrets.
	Unproven(c Client, name string, wanted Account, reason string) bool
	// Attach fails with an error that matches ErrUnknown or ErrDenied, and logs why
	// a client was denied. Until the volume is closed, notify is told of events.
	// It must not block, and may run while Attach or Close does.
	Attach(c Client, name string, notify func(Event)) (Volume, error)
}

// VolumeOf gives the volume of a name that may be a snapshot's.
func VolumeOf(name string) string {
	volume, _, _ := strings.Cut(name, "@")
	return volume
}

// ErrUnknown is the kind of error for a name that is not exported.
var ErrUnknown = errors.New("no such export")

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
