// Package interop tests the slabd binary against real clients, real block
// devices, a real S3 server and a real kernel.
//
// The tests are behind the build tag interop. They need root, for loop devices
// and mounts, and the Debian packages in the file packages; without those they
// fail and do not skip. `make test-interop` sees to both. Every server listens
// on loopback or a Unix socket, and keeps its state in a temporary folder.
package interop
