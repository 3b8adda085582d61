package bucket

import (
	"context"
	"crypto/cipher"
	"fmt"
	"io"

	"github.com/klauspost/compress/zstd"

	"github.com/slabd/slabd/tiering/internal/keys"
)

// The catalog stream is compressed as one zstd stream, and cut into parts:
//
//	| up to 4 MiB | tag |
//
// Each is sealed with AES-256-GCM under a key derived from the pool key and the
// backup's ID, with its number, from 0, as the nonce. The manifest counts them.
const (
	partBytes   = 4 << 20
	windowBytes = 1 << 20
)

// parts is the compressed stream, for either reading or writing.
type parts struct {
	ctx    context.Context
	backup Backup
	aead   cipher.AEAD
	// next is the number of the next part, and count how many there are to read.
	next, count int
	buffer      []byte
	err         error
}

func (b Backup) parts(ctx context.Context, k keys.Key) *parts {
	return &parts{ctx: ctx, backup: b, aead: k.Cipher("catalog " + b.ID)}
}

func (p *parts) key() string { return p.backup.key(fmt.Sprintf("%s%06d", partPrefix, p.next)) }

func (p *parts) Write(b []byte) (int, error) {
	for p.buffer = append(p.buffer, b...); len(p.buffer) > partBytes && p.err == nil; {
		p.put(partBytes)
	}
	return len(b), p.err
}

func (p *parts) put(n int) {
	p.err = p.backup.Store.Put(p.ctx, p.key(), p.aead.Seal(nil, keys.Nonce(uint64(p.next)), p.buffer[:n], nil))
	p.buffer = append(p.buffer[:0], p.buffer[n:]...)
	p.next++
}

func (p *parts) Read(b []byte) (int, error) {
	for len(p.buffer) == 0 && p.err == nil {
		if p.next >= p.count {
			return 0, io.EOF
		}
		err := p.backup.Store.Load(p.ctx, p.key(), func(sealed []byte) (err error) {
			if p.buffer, err = p.aead.Open(sealed[:0], keys.Nonce(uint64(p.next)), sealed, nil); err != nil {
				return keys.ErrAltered
			}
			return nil
		})
		if p.next++; err != nil {
			p.err = fmt.Errorf("part %d of its catalog's %d: %w", p.next, p.count, err)
		}
	}
	n := copy(b, p.buffer)
	p.buffer = p.buffer[n:]
	return n, p.err
}

// WriteCatalog uploads what write writes, and returns the number of parts. It is called once for an ID.
func (b Backup) WriteCatalog(ctx context.Context, k keys.Key, write func(io.Writer) error) (int, error) {
	p := b.parts(ctx, k)
	compressor, err := zstd.NewWriter(p, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(windowBytes))
	if err == nil {
		err = write(compressor)
	}
	if err == nil {
		err = compressor.Close()
	}
	if err != nil {
		return 0, err
	}
	p.put(len(p.buffer))
	return p.next, p.err
}

// ReadCatalog hands the stream to read, which sees no byte that has not been verified.
func (b Backup) ReadCatalog(ctx context.Context, k keys.Key, m Manifest, read func(io.Reader) error) error {
	p := b.parts(ctx, k)
	p.count = m.Parts
	decompressor, err := zstd.NewReader(p, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(windowBytes))
	if err != nil {
		return err
	}
	defer decompressor.Close()
	if err = read(decompressor); err != nil && p.err != nil {
		return p.err
	}
	return err
}
