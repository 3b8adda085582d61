package nbdtest

import (
	"encoding/binary"
	"math/rand/v2"
)

// Noise returns n incompressible bytes that depend only on the seed.
func Noise(seed uint64, n int) []byte {
	source := rand.NewPCG(seed, 0)
	b := make([]byte, 0, n+8)
	for len(b) < n {
		b = binary.LittleEndian.AppendUint64(b, source.Uint64())
	}
	return b[:n]
}
