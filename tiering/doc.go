// Package tiering keeps a pool's slabs and backups in object stores.
//
// The pool decides what moves and when. This package is its layout.Cloud: it
// owns the accounts, their keys, and all that is in their buckets. Its own
// state is one note of the pool, which holds no secret in the clear.
//
// Three rules keep one server from deleting what another needs. A pool writes
// only in its own folder of a bucket, pins apart. It deletes nothing
// there while a copy of itself may be in use (claim.go). And it deletes a backup
// only after it has marked it, waited, and seen no pin (expiry.go).
//
// Lock order: account.work, Cloud.admin, account.guard, Cloud.saveMu, then the
// pool's. What the pool calls takes neither of the first two, nor saveMu, and
// nobody calls the pool while holding a guard.
package tiering
