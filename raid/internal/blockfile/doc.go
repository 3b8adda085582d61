// Package blockfile is a device on a regular file or a block device, reached
// through the page cache.
//
// An open File is held exclusively. Its reads and writes are single positioned
// system calls that take no lock and allocate nothing, so they run in parallel.
// Only Sync makes a write durable.
//
// The package also knows enough of the host to keep a pool off storage that is
// spoken for: what is in use, which paths share bytes, and the signatures of
// other formats.
package blockfile
