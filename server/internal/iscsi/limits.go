package iscsi

import "time"

const (
	// segmentBytes is the most data in a PDU that we take, and firstBurstBytes
	// the most that a command may bring unasked.
	segmentBytes    = 64 << 10
	firstBurstBytes = 64 << 10
	// pieceBytes is the most of a command's data that is in memory at once.
	pieceBytes = 1 << 20
	// boxBytes holds the longest PDU with its headers and digests.
	boxBytes = segmentBytes + 4096

	// window is how many commands a session may have under way, and
	// maxImmediate how many more that have skipped the order.
	window       = 128
	maxImmediate = 16

	// maxTextBytes bounds the keys of one request, and maxLoginPDUs a login.
	maxTextBytes = 32 << 10
	maxLoginPDUs = 256

	portalGroup = 1
)

// limits are the bounds that tests tighten.
type limits struct {
	// sessions counts normal ones. guests counts the connections that are logging
	// in or discovering, of which a new one ends an old one.
	sessions, guests     int
	poolTasks, poolBytes int

	login time.Duration
	// stall is how long an initiator may take no reply, or send none of the data
	// that it owes. After as long a silence it is pinged, and after twice dropped.
	stall time.Duration
	// grace is how long Close waits for initiators, and then again for volumes.
	grace time.Duration
}

var defaultLimits = limits{
	sessions: 256, guests: 128,
	poolTasks: 1024, poolBytes: 48 << 20,
	login: 15 * time.Second, stall: 30 * time.Second, grace: 5 * time.Second,
}
