//go:build race

package buffers

// The race detector sees only the Go heap, so under it the buffers live there.

func Map(n int) ([]byte, error) { return make([]byte, n), nil }

func Unmap([]byte) error { return nil }
