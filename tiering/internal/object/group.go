package object

import (
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/keys"
)

const (
	// BlockBytes is the length of a block.
	BlockBytes     = 4096
	groupBlocks    = 8
	groupBytes     = groupBlocks * BlockBytes
	tagBytes       = 16
	maxStoredBytes = 1 + groupBytes + tagBytes

	codecRaw  = 0
	codecZstd = 1
)

// Buffer is room for OpenGroup to work in.
type Buffer [1 + groupBytes]byte

var (
	encoder = sync.OnceValues(func() (*zstd.Encoder, error) {
		return zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderCRC(false), zstd.WithWindowSize(groupBytes))
	})
	decoder = sync.OnceValues(func() (*zstd.Decoder, error) {
		return zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecoderMaxMemory(groupBytes))
	})
	buffers = sync.Pool{New: func() any { return new(Buffer) }}
)

// packer has the buffers that one object's groups share.
type packer struct{ compressed []byte }

// appendGroup leaves a group raw unless compression saves a thirty-second of it.
func (p *packer) appendGroup(b []byte, blocks []*layout.ObjectBlock) []byte {
	start := len(b)
	b = append(b, codecRaw)
	for _, block := range blocks {
		b = append(b, block.Data[:BlockBytes]...)
	}
	e, err := encoder()
	if err != nil {
		panic(err) // The options are constants.
	}
	raw := b[start+1:]
	if p.compressed = e.EncodeAll(raw, p.compressed[:0]); len(p.compressed) > len(raw)-len(raw)/32 {
		return b
	}
	return append(append(b[:start], codecZstd), p.compressed...)
}

// OpenGroup returns the blocks of the group that is stored at an extent, in
// room if that is not nil. Its errors are keys.ErrAltered and keys.ErrNewer.
func (c Codec) OpenGroup(e layout.Extent, stored []byte, room *Buffer) ([]byte, error) {
	if len(stored) > maxStoredBytes {
		return nil, keys.ErrAltered
	}
	if room == nil {
		room = new(Buffer)
	}
	plain, err := c.aead.Open(room[:0], keys.Nonce(uint64(e.Offset)), stored, nil)
	if err != nil || len(plain) == 0 {
		return nil, keys.ErrAltered
	}
	if plain[0] > codecZstd {
		return nil, keys.ErrNewer
	}
	blocks := plain[1:]
	if plain[0] == codecZstd {
		d, err := decoder()
		if err != nil {
			panic(err) // The options are constants.
		}
		compressed := buffers.Get().(*Buffer)
		defer buffers.Put(compressed)
		if blocks, err = d.DecodeAll(append(compressed[:0], blocks...), room[:0]); err != nil {
			return nil, keys.ErrAltered
		}
	}
	if len(blocks) != int(e.Count)*BlockBytes {
		return nil, keys.ErrAltered
	}
	return blocks, nil
}
