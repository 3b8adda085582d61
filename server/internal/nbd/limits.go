package nbd

import "time"

const (
	// maxPayloadBytes bounds a read or a write. Other commands carry no data,
	// and may have any length.
	maxPayloadBytes = 32 << 20
	// blockBytes is the preferred unit of a request, and the unit of the pool.
	blockBytes = 4096
	// boxBytes is the size of an inbox and of an outbox: 64 KiB of data fit
	// with their headers.
	boxBytes = 64<<10 + blockBytes
	// smallBytes is the most that a request may borrow beyond its connection's share.
	smallBytes = 64 << 10
	// statusBytes bounds the descriptors in one answer to a block status.
	statusBytes = 32 << 10

	maxOptionBytes    = 16 << 10
	maxHandshakeBytes = 1 << 20
)

// limits are the bounds that tests tighten.
type limits struct {
	connections int
	// pool is what all connections may borrow together, and each alone.
	pool, each loan

	handshake time.Duration
	// stall is how long a client may make no progress while it has a loan.
	stall time.Duration
	// grace is how long Close waits for clients, and then again for disks.
	grace time.Duration
}

var defaultLimits = limits{
	connections: 1024,
	pool:        loan{tasks: 1024, bytes: 80 << 20},
	each:        loan{tasks: 256, bytes: 40 << 20},
	handshake:   10 * time.Second,
	stall:       30 * time.Second,
	grace:       5 * time.Second,
}
