// Package layout keeps thin volumes on a raid.Pool.
//
// A volume is a tree of pointers to slots of chunks, and the chunk map says
// which slab holds a slot now. A write goes into its volume's open chunk, in
// memory, and adds an op to the journal's next record. Full chunks are packed
// into slabs. A flush writes the record, with the blocks that are in no slab
// yet. A consistency point writes the changed catalog entries, and only then
// lets journal and slab space be reused. The mover merges sparse slabs.
//
// Every change to the maps is one short step under Pool.mu, which is never held
// across I/O. A step that lacks a page, or room of some kind, changes nothing
// and is run again. A request that lacks room does the work that makes it,
// itself. The background goroutines only do that same work sooner, so the
// engine also runs without them, as it does in the simulation.
//
// A write goes from Disk through write, writeBlocks and the step put to the stage,
// and later through placeNext, writeSlab and store to raid. A read goes through
// read, fetch with its step plan, and readRun.
//
// Lock order: tiering.jobTurn; the other turns; adminMu; a source's turn and
// tiering.evictTurn, which a request in a full pool takes; then space.reliefMu,
// mover.mu, points.renewMu, points.mu, the catalog's locks, Pool.mu, then raid's.
package layout
