// Package buffers holds the memory that requests pass through: mapped outside
// the Go heap, and dealt out by an arena. Its callers do the locking.
package buffers

import "math/bits"

// blockBytes is the least that an arena deals out.
const blockBytes = 4096

// Arena deals out one stretch of memory by the buddy system. It prefers low
// addresses, so a light load keeps few pages resident and those in cache.
// A buffer of order n has blockBytes<<(n-1) bytes.
type Arena struct {
	memory []byte
	// largest is a binary tree with its root at 1 and a leaf for each block.
	// A node holds the order of the largest free buffer under it, or 0.
	largest []uint8
}

func orderOf(bytes int) uint8 { return uint8(bits.Len(uint(bytes-1)/blockBytes)) + 1 }

// RoundUp returns the room that a buffer of the given length takes.
func RoundUp(bytes int) int {
	if bytes == 0 {
		return 0
	}
	return blockBytes << (orderOf(bytes) - 1)
}

// NewArena deals out memory, which is a multiple of 4 KiB.
func NewArena(memory []byte) Arena {
	a := Arena{memory, make([]uint8, 2*RoundUp(len(memory))/blockBytes)}
	for offset := 0; offset < len(memory); offset += blockBytes {
		a.Free(offset, blockBytes)
	}
	return a
}

// Allocate finds room for a buffer, and returns its offset in memory.
func (a *Arena) Allocate(bytes int) (offset int, ok bool) {
	order := orderOf(bytes)
	if a.largest[1] < order {
		return 0, false
	}
	node := 1
	for range orderOf(len(a.memory)) - order {
		if node *= 2; a.largest[node] < order {
			node++
		}
	}
	a.set(node, order, 0)
	return (node<<(order-1) - len(a.largest)/2) * blockBytes, true
}

// Memory is what the offsets refer to.
func (a *Arena) Memory() []byte { return a.memory }

// Free takes back a buffer, of the length that it was allocated with.
func (a *Arena) Free(offset, bytes int) {
	order := orderOf(bytes)
	a.set((len(a.largest)/2+offset/blockBytes)>>(order-1), order, order)
}

// set changes a node of the given order, and corrects its ancestors.
func (a *Arena) set(node int, order, largest uint8) {
	for a.largest[node] = largest; node > 1; order++ {
		node /= 2
		left, right := a.largest[2*node], a.largest[2*node+1]
		if left == order && right == order {
			a.largest[node] = order + 1
		} else {
			a.largest[node] = max(left, right)
		}
	}
}
