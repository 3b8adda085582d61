// Package foreignlun reaches disks outside the pool: files, block devices, NBD
// exports and iSCSI LUNs. One string names each, with all its options.
//
// Sources lays volumes over them, and keeps the pool supplied with their
// connections. Staging, destaging and migrating are the pool's own work. A
// Device is a remote source that serves as a device of the pool instead.
//
// A source is never trusted further than it has answered: a write that met a
// dying connection is sent again or fails, and a Sync fails if a connection has
// ended with writes that were not flushed. A source that is away fails its own
// requests within seconds, and is taken up again by itself if it is the same
// disk. What that is judged by depends on the kind:
//
//	file           size, inode and birth time; as an overlay, its modification time too
//	block device   size and WWID or the like, under whichever name it has now
//	iSCSI          size, and the name in VPD page 83h
//	NBD            size
//
// Sixteen sampled pages are compared too, for an overlay and wherever no name is
// unique. For a source that is written, they are stored only while the server is
// stopped in good order: after a crash, the first disk of the right size is believed.
//
// Lock order: Sources.changeMu, the pool's locks, Sources.mu.
package foreignlun
