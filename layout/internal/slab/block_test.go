package slab

import (
	"bytes"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/klauspost/compress/s2"

	"github.com/slabd/slabd/layout/internal/pointer"
)

func TestPackedSlabIsReadByItsHeaderAlone(t *testing.T) {
	var packer Packer
	random := rand.NewChaCha8([32]byte{})
	for _, compress := range []bool{true, false} {
		h := &Header{Chunks: []Chunk{{Slots: make([]Slot, 300)}}} // Two frames.
		packer.Begin(h, 0)
		for i := range h.Chunks[0].Slots {
			block, noise := make([]byte, pointer.BlockBytes), []int{100, 3900, 4096}[i%3]
			_, _ = random.Read(block[:noise])
			s := &h.Chunks[0].Slots[i]
			s.Number, s.Checksum = pointer.Slot(i), Checksum(block)
			if packer.Add(s, block, compress); (s.Length < pointer.BlockBytes) != (compress && noise == 100) {
				t.Fatalf("%d random bytes are stored in %d", noise, s.Length)
			}
		}
		slab := packer.Finish(h)
		if got, err := Decode(payloadOf(h, slab)); err != nil || !reflect.DeepEqual(got, h) {
			t.Fatalf("the header does not read back: %v", err)
		}
		out := make([]byte, pointer.BlockBytes)
		for _, s := range h.Chunks[0].Slots {
			stored := slab[s.Offset:][:s.Length]
			whole := Expand(out, stored, s.Checksum)
			stored[50] ^= 1
			if damaged := Expand(out, stored, s.Checksum); !whole || damaged {
				t.Fatalf("slot %d verifies: %v; and when damaged: %v", s.Number, whole, damaged)
			}
		}
	}
}

func FuzzExpand(f *testing.F) {
	block := bytes.Repeat([]byte("a block."), pointer.BlockBytes/8)
	f.Add([]byte{})
	for _, b := range [][]byte{block, block[1:], append(block, 1)} {
		f.Add(append([]byte{codecS2}, s2.Encode(nil, b)...))
	}
	f.Fuzz(func(t *testing.T, stored []byte) {
		out := make([]byte, pointer.BlockBytes)
		if Expand(out, stored, Checksum(block)) && !bytes.Equal(out, block) && !bytes.Equal(stored, block) {
			t.Errorf("%x passes for the block", stored)
		}
	})
}
