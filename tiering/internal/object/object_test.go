package object

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/keys"
)

var codec = NewCodec(keys.Key{1}, Name{2})

// sample has a chunk of text and one of noise.
func sample(text, noise int) []layout.ObjectChunk {
	source := rand.NewChaCha8([32]byte{})
	chunks := []layout.ObjectChunk{{Origin: 1 << 31, Number: 1 << 63, Volume: 3, Generation: 4}, {Origin: 5, Number: 6}}
	for i, n := range []int{text, noise} {
		chunks[i].Blocks = []layout.ObjectBlock{}
		for slot := range n {
			data := bytes.Repeat([]byte("in the clear    "), BlockBytes/16)
			if data[0] = byte(slot); i == 1 {
				_, _ = source.Read(data) // It never fails.
			}
			chunks[i].Blocks = append(chunks[i].Blocks, layout.ObjectBlock{Slot: uint16(slot), Block: int64(slot) << 30, Checksum: source.Uint64(), Data: data})
		}
	}
	return chunks
}

func encode(t testing.TB, chunks []layout.ObjectChunk) []byte {
	t.Helper()
	stored, err := codec.Encode(chunks)
	if err != nil {
		t.Fatal(err)
	}
	return stored
}

func TestRoundTrip(t *testing.T) {
	for _, n := range [][2]int{{0, 0}, {1, 0}, {0, 1}, {11, 14}, {1024, 1024}} {
		chunks := sample(n[0], n[1])
		stored := encode(t, chunks)
		if got, err := codec.Decode(stored); !reflect.DeepEqual(got, chunks) {
			t.Fatal(n, err)
		}
		if len(stored) > 100+n[0]*100+n[1]*(BlockBytes+24)+400 || bytes.Contains(stored, []byte("clear")) {
			t.Errorf("%v takes %d bytes, or is not sealed", n, len(stored))
		}
		for _, b := range blocksOf(chunks) {
			e := b.Extent
			group, err := codec.OpenGroup(e, stored[e.Offset:][:e.Length], nil)
			if err != nil || !bytes.Equal(group[int(e.Index)*BlockBytes:][:BlockBytes], b.Data) {
				t.Fatal(n, e, err)
			}
		}
	}
}

func TestEveryChangeIsSeen(t *testing.T) {
	chunks := sample(16, 0)
	stored := encode(t, chunks)
	for i := range stored {
		altered := slices.Clone(stored)
		altered[i] ^= 2
		for _, b := range [][]byte{altered, stored[:i], append(slices.Clone(stored), 0)} {
			if _, err := codec.Decode(b); !errors.Is(err, keys.ErrAltered) {
				t.Fatalf("at %d: %v", i, err)
			}
		}
	}
	first, second := chunks[0].Blocks[0].Extent, chunks[0].Blocks[8].Extent
	_, moved := codec.OpenGroup(second, stored[first.Offset:][:first.Length], nil)
	_, renamed := NewCodec(keys.Key{1}, Name{3}).Decode(stored)
	if moved == nil || renamed == nil {
		t.Error("a group opens in another place, or an object under another name")
	}
}

// sealed makes an object of any table and group, as only a holder of the key could.
func sealed(version byte, table, group []byte) []byte {
	prelude := binary.LittleEndian.AppendUint32(append([]byte(magic), version), uint32(len(table)+tagBytes))
	b := codec.aead.Seal(slices.Clone(prelude), keys.Nonce(0), table, prelude)
	return codec.aead.Seal(b, keys.Nonce(uint64(len(b))), group, nil)
}

func TestNewerVersionIsRefused(t *testing.T) {
	if _, err := codec.Decode(sealed(version+1, nil, nil)); !errors.Is(err, keys.ErrNewer) {
		t.Fatal(err)
	}
	if _, err := openSealed([]byte{codecZstd + 1}, 1); !errors.Is(err, keys.ErrNewer) {
		t.Fatalf("an unknown codec gave %v", err)
	}
}

func openSealed(group []byte, count uint8) ([]byte, error) {
	return codec.OpenGroup(layout.Extent{Count: count}, codec.aead.Seal(nil, keys.Nonce(0), group, nil), nil)
}

func FuzzDecode(f *testing.F) {
	for _, chunks := range [][]layout.ObjectChunk{sample(3, 0), sample(8, 0), sample(0, 1), sample(1, 1)} {
		stored := encode(f, chunks)
		offset := blocksOf(chunks)[0].Extent.Offset
		table, err1 := codec.aead.Open(nil, keys.Nonce(0), stored[preludeBytes:offset], stored[:preludeBytes])
		group, err2 := codec.aead.Open(nil, keys.Nonce(uint64(offset)), stored[offset:], nil)
		if err := errors.Join(err1, err2); err != nil {
			f.Fatal(err)
		}
		f.Add(table, group, uint8(len(blocksOf(chunks))))
	}
	f.Add(encode(f, sample(9, 0)), []byte{}, uint8(0))
	f.Fuzz(func(t *testing.T, table, group []byte, count uint8) {
		// A group that has changed its length no longer fits the table, so it is also opened by itself.
		if blocks, err := openSealed(group, count); err == nil && len(blocks) != int(count)*BlockBytes {
			t.Fatalf("%d blocks in %d bytes", count, len(blocks))
		}
		for _, stored := range [][]byte{table, sealed(version, table, group)} {
			chunks, _ := codec.Decode(stored)
			for _, b := range blocksOf(chunks) {
				if len(b.Data) != BlockBytes {
					t.Fatalf("a block of %d bytes", len(b.Data))
				}
			}
		}
	})
}

func BenchmarkEncode(b *testing.B) {
	chunks := sample(512, 512)
	b.SetBytes(1024 * BlockBytes)
	for b.Loop() {
		encode(b, chunks)
	}
}
