//go:build race

package nbd

// The race detector sees only the Go heap, so under it the buffers live there.

func mapMemory(n int) ([]byte, error) { return make([]byte, n), nil }

func unmapMemory([]byte) error { return nil }
