// Package iscsi serves volumes as iSCSI targets (RFC 7143), each with one LUN,
// at error recovery level 0 and with one connection to a session. Package scsi
// runs the commands.
//
// # Goroutines
//
// A connection's reader takes many PDUs from the socket at once. It answers by
// itself the reads and writes that need no waiting, a write straight from the
// inbox and a read straight into the outbox, and sends those replies together
// before it next reads the socket. Any other command becomes a task, whose
// worker asks for its data, runs it and answers. The reader waits for no task,
// so it goes on passing them data and answering pings. Neither path allocates.
// A watchdog pings a silent initiator, and ends a connection that has stalled.
//
// # Memory
//
// The inbox, the outbox and one spare buffer are a connection's own. Tasks and
// their buffers come from one pool, which lends a connection, and all those to
// one target, less the less it has left. A task that cannot have a whole buffer
// moves its data in pieces, through a small one or else the spare one, which only
// its own connection's tasks can hold. A command that cannot be held at all gets
// TASK SET FULL, which happens only while its session has others under way. So no
// connection waits for another.
//
// # Caveats
//
// A write is stored only when a whole piece of it has come intact. One of
// several pieces, as any of more than 1 MiB is, may fail with its first pieces
// stored. A command whose predecessors never came is run without them, as one
// connection cannot bring them later, unless one was rejected for its digest.
//
// # Locks
//
// outbox.mu, conn.mu, pool.mu. Server.mu is held with no other. Only outbox.mu
// is held across a write to a socket, or a call to a volume that does not wait.
package iscsi
