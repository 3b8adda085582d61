package pages

import (
	"cmp"
	"encoding/binary"
	"fmt"
)

// Kind is the type of a catalog entry.
type Kind uint32

// The kinds of entry. Their numbers are part of the format.
const (
	Volume Kind = iota + 1
	Region
	Slab
	Tree
	Chunk
	Note
	Kinds
)

// KeyBytes is the length of a key's stored form.
const KeyBytes = 13

// Key names a catalog entry. Origin is that of the pool that made a tree page
// or a chunk, and 0 for the other kinds.
type Key struct {
	Kind   Kind
	Origin uint32
	ID     uint64
}

// Append appends the kind, the origin and the ID, in 1, 4 and 8 big-endian
// bytes, so that stored keys sort as their numbers do.
func (k Key) Append(b []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(append(b, byte(k.Kind)), k.Origin), k.ID)
}

// Compare orders keys as their stored forms sort.
func (k Key) Compare(other Key) int {
	return cmp.Or(cmp.Compare(k.Kind, other.Kind), cmp.Compare(k.Origin, other.Origin), cmp.Compare(k.ID, other.ID))
}

// DecodeKey reads the first KeyBytes of b.
func DecodeKey(b []byte) Key {
	return Key{Kind(b[0]), binary.BigEndian.Uint32(b[1:]), binary.BigEndian.Uint64(b[5:])}
}

func (k Key) String() string {
	names := [Kinds]string{"entry", "volume", "region", "slab", "tree page", "chunk", "note"}
	if k.Origin == 0 {
		return fmt.Sprintf("%s %d", names[k.Kind%Kinds], k.ID)
	}
	return fmt.Sprintf("%s %08x-%d", names[k.Kind%Kinds], k.Origin, k.ID)
}
