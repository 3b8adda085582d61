package store

import "sync"

// Fresh memory is a quarter of the cost of a stream, so long values come in
// buffers that can be used again. Their capacities are multiples of bufferStep.
const bufferStep = 128 << 10

var buffers [72]sync.Pool

// allocate returns n bytes of any content.
func allocate(n int64) []byte {
	steps := (n + bufferStep - 1) / bufferStep
	if steps < 2 || steps >= int64(len(buffers)) {
		return make([]byte, n)
	}
	if b, ok := buffers[steps].Get().(*[]byte); ok {
		return (*b)[:n]
	}
	return make([]byte, n, steps*bufferStep)
}

// Recycle takes back what Get returned, if the caller cares to. Nothing may refer to it any more.
func Recycle(value []byte) {
	if steps := cap(value) / bufferStep; steps >= 2 && steps < len(buffers) {
		buffers[steps].Put(&value)
	}
}
