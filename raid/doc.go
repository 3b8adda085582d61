// Package raid turns unequal devices into redundant space that is written once.
//
// A device is cut into slices. A parity group is k data and m parity slices,
// each on another device of one tier, and is made when space is needed. A row
// is 4 KiB at the same place in every slice of a group. Write puts a byte
// string into runs of whole rows and returns its Placement. Within a run the
// bytes fill the first slice, then the second, and so on, so a small read
// touches one device. No row is written again before it is freed, so there is
// no write hole.
//
// The package stores no checksums of data and no map of free space. Callers
// bring a Verifier to every read, and Claim their placements after Open.
//
// A write is durable once Sync or Commit has returned. By then a root record
// also names every new group, and every device that missed the write. When
// more devices fail than a group's parity covers, the group is lost until they
// come back. If that takes the journal, or writes that were not durable yet, the
// pool halts: it records nothing more and serves reads only, so that opening it
// again is no different from recovering after a power cut.
//
// The pool has no goroutines of its own. The caller runs Watch, Rebuild, Vacate,
// Dismiss and the scrub.
//
// Lock order: membershipMu, rebuildMu, scrubMu or thinMu; then group.guard or
// rootMu; then device.syncMu; then Pool.mu. Pool.mu is never held across I/O,
// and healthy reads take no lock.
package raid
