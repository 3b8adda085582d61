package server

import (
	"math"
	"os"
	"runtime/debug"
)

const (
	defaultCacheBytes = 256 << 20
	// baseMemoryBytes is what the Go runtime may hold beside the cache. The rest
	// of the promised 512 MiB is left for the program and the mapped index.
	baseMemoryBytes = 320 << 20
)

// limitMemory has the collector work harder before the heap outgrows what the
// user was promised, unless the user has set a limit.
func limitMemory(cacheBytes int64) {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(min(cacheBytes, math.MaxInt64-baseMemoryBytes) + baseMemoryBytes)
	}
}
