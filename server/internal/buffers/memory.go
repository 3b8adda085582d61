//go:build !race

package buffers

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// Map returns n bytes outside the Go heap. They become resident only as
// they are used, and the garbage collector grants itself no headroom for them.
func Map(n int) ([]byte, error) {
	memory, err := unix.Mmap(-1, 0, n, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		return nil, fmt.Errorf("map %d bytes for buffers: %w", n, err)
	}
	return memory, nil
}

// Unmap gives back what Map returned.
func Unmap(memory []byte) error { return unix.Munmap(memory) }
