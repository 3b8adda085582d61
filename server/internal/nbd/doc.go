// Package nbd serves disks over the Network Block Device protocol.
//
// # Goroutines
//
// A connection has a reader and a sender. The reader takes many requests from
// the socket at once and answers all that need no waiting by itself: a write
// goes to the disk straight from the inbox, a read straight into the outbox. It
// sends those replies together, before it next reads the socket. Any other
// request becomes a task, which a worker runs and the sender answers, in the
// order in which they finish. No request allocates.
//
// Wake-ups cost more than the rest together, so a busy reader avoids them by
// napping or spinning for some microseconds: see package pace.
//
// # Memory
//
// The inbox and the outbox are a connection's own, and small. Tasks and their
// buffers come from one pool, which never lends the connections to one volume
// more than twice what it leaves for the others, or thrice for small buffers.
// A reader that is refused waits only for its own tasks. If that would not help,
// it serves the request itself, in pieces, through its own buffers. So no
// connection ever waits for another, however many have stalled. The watchdog ends
// those that stall with something of the pool's in hand.
//
// # Caveats
//
// A write that is served in pieces is applied as it arrives, so a client that
// vanishes halfway may leave some of its blocks written. A simple reply cannot
// report an error once its data has begun. Such a read, when served in pieces,
// is therefore tried in full first, and a disk that fails only the second time
// costs the connection.
//
// # Locks
//
// Server.mu comes before pool.mu. No other two are held together, and none
// across a call to a disk, or a read or write of a socket.
package nbd
