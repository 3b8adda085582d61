// Package object is the format of a slab in a bucket.
//
//	| "slabdobj" | version | table length | table | group | group | ... |
//	|     8      |    1    |  4, little-endian
//
// The table and each group are sealed with AES-256-GCM, under a key derived
// from the pool key and the object's name. The nonce is the piece's offset, so
// that a group opens by itself, and nowhere else. The table's tag also covers
// the 13 bytes before it. Inside, in the encoding of package fields:
//
//	table:  groups, then for each:  stored length, blocks
//	        chunks, then for each:  origin, number, volume, generation, blocks,
//	                then for each:  slot, block of the volume, checksum (a word)
//	group:  | codec: 0 raw, 1 zstd | 1 to 8 blocks of 4 KiB |
//
// The blocks fill the groups in the table's order. Every version has this prelude
// and seals its table in this way, so that a newer one can be told from damage.
package object

import (
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/keys"
)

const (
	magic        = "slabdobj"
	version      = 1
	preludeBytes = len(magic) + 1 + 4
)

// Name is an object's name in the bucket. It is random, so that no name is
// used twice, not even by a copy of a pool or one that has been rolled back.
type Name [16]byte

// NewName makes a name.
func NewName() (n Name) {
	rand.Read(n[:])
	return n
}

// ParseName undoes String.
func ParseName(text string) (n Name, ok bool) {
	b, err := hex.DecodeString(text)
	copy(n[:], b)
	return n, err == nil && n.String() == text
}

func (n Name) String() string { return hex.EncodeToString(n[:]) }

// Codec seals and opens one object.
type Codec struct{ aead cipher.AEAD }

// NewCodec derives an object's key.
func NewCodec(pool keys.Key, n Name) Codec { return Codec{pool.Cipher("object " + n.String())} }

func blocksOf(chunks []layout.ObjectChunk) (blocks []*layout.ObjectBlock) {
	for _, chunk := range chunks {
		for i := range chunk.Blocks {
			blocks = append(blocks, &chunk.Blocks[i])
		}
	}
	return blocks
}

// Encode makes the object, and sets each block's Extent. A name is encoded only once.
func (c Codec) Encode(chunks []layout.ObjectChunk) ([]byte, error) {
	blocks := blocksOf(chunks)
	if len(blocks) > layout.MaxObjectBlocks {
		return nil, fmt.Errorf("an object cannot hold %d blocks", len(blocks))
	}
	groups := slices.Collect(slices.Chunk(blocks, groupBlocks))
	table := appendChunks(nil, chunks)

	// The groups are packed where they will lie, but for the slack in the guess at the table's length.
	headroom := preludeBytes + len(table) + (len(groups)+1)*binary.MaxVarintLen32 + tagBytes
	b := make([]byte, headroom, headroom+len(blocks)*BlockBytes+len(groups)*(1+tagBytes))
	lengths := fields.AppendInt(nil, len(groups))
	var p packer
	for _, group := range groups {
		start := len(b)
		b = append(p.appendGroup(b, group), make([]byte, tagBytes)...)
		for i, block := range group {
			block.Extent = layout.Extent{Length: uint16(len(b) - start), Index: uint8(i), Count: uint8(len(group))}
		}
		lengths = fields.AppendInt(fields.AppendInt(lengths, len(b)-start), len(group))
	}
	table = append(lengths, table...)
	offset := preludeBytes + len(table) + tagBytes
	b = b[headroom-offset:]

	prelude := binary.LittleEndian.AppendUint32(append([]byte(magic), version), uint32(len(table)+tagBytes))
	c.aead.Seal(b[:copy(b, prelude)], keys.Nonce(0), table, prelude)
	for _, group := range groups {
		end := offset + int(group[0].Extent.Length)
		c.aead.Seal(b[offset:offset], keys.Nonce(uint64(offset)), b[offset:end-tagBytes], nil)
		for _, block := range group {
			block.Extent.Offset = uint32(offset)
		}
		offset = end
	}
	return b, nil
}

func appendChunks(b []byte, chunks []layout.ObjectChunk) []byte {
	b = fields.AppendInt(b, len(chunks))
	for _, chunk := range chunks {
		for _, v := range []uint64{uint64(chunk.Origin), chunk.Number, chunk.Volume, uint64(chunk.Generation), uint64(len(chunk.Blocks))} {
			b = fields.AppendInt(b, v)
		}
		for _, block := range chunk.Blocks {
			b = fields.AppendWord(fields.AppendInt(fields.AppendInt(b, block.Slot), uint64(block.Block)), block.Checksum)
		}
	}
	return b
}

// Decode opens a whole object. Its errors are keys.ErrAltered and keys.ErrNewer.
func (c Codec) Decode(b []byte) ([]layout.ObjectChunk, error) {
	if len(b) < preludeBytes || string(b[:len(magic)]) != magic {
		return nil, keys.ErrAltered
	}
	offset := int64(preludeBytes) + int64(binary.LittleEndian.Uint32(b[len(magic)+1:]))
	if offset > int64(len(b)) {
		return nil, keys.ErrAltered
	}
	table, err := c.aead.Open(nil, keys.Nonce(0), b[preludeBytes:offset], b[:preludeBytes])
	if err != nil {
		return nil, keys.ErrAltered
	}
	// The version is believed only now, so that damage to it counts as damage.
	if b[len(magic)] != version {
		return nil, keys.ErrNewer
	}
	groups, chunks, err := decodeTable(table)
	if err != nil {
		return nil, err
	}
	blocks := blocksOf(chunks)
	for _, e := range groups {
		end := offset + int64(e.Length)
		if end > int64(len(b)) || int(e.Count) > len(blocks) {
			return nil, keys.ErrAltered
		}
		e.Offset = uint32(offset)
		data, err := c.OpenGroup(e, b[offset:end], nil)
		if err != nil {
			return nil, err
		}
		for block := range slices.Chunk(data, BlockBytes) {
			blocks[0].Extent, blocks[0].Data = e, block
			blocks = blocks[1:]
			e.Index++
		}
		offset = end
	}
	if len(blocks) > 0 || offset != int64(len(b)) {
		return nil, keys.ErrAltered
	}
	return chunks, nil
}

func decodeTable(table []byte) ([]layout.Extent, []layout.ObjectChunk, error) {
	r := fields.NewReader(table)
	groups := make([]layout.Extent, r.UpTo(layout.MaxObjectBlocks))
	for i := range groups {
		groups[i] = layout.Extent{Length: uint16(r.UpTo(maxStoredBytes)), Count: uint8(r.UpTo(groupBlocks))}
	}
	chunks := make([]layout.ObjectChunk, r.Count())
	room := layout.MaxObjectBlocks
	for i := range chunks {
		chunk := layout.ObjectChunk{Origin: uint32(r.Uint()), Number: r.Uint(), Volume: r.Uint(), Generation: uint32(r.Uint())}
		chunk.Blocks = make([]layout.ObjectBlock, r.UpTo(room))
		room -= len(chunk.Blocks)
		for j := range chunk.Blocks {
			chunk.Blocks[j] = layout.ObjectBlock{Slot: uint16(r.Uint()), Block: int64(r.Uint()), Checksum: r.Word()}
		}
		chunks[i] = chunk
	}
	if r.Err() != nil || r.Len() > 0 {
		return nil, nil, keys.ErrAltered
	}
	return groups, chunks, nil
}
