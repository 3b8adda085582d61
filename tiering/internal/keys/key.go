package keys

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/zeebo/xxh3"
)

// Kinds of error, for all that is sealed.
var (
	ErrAltered = errors.New("it has been altered or cut short")
	ErrNewer   = errors.New("it is in a newer format: upgrade slabd")
	ErrWrong   = errors.New("the key is wrong")
)

// Key is a pool key.
type Key [keyBytes]byte

// NewKey makes a random key.
func NewKey() Key { return Key(random(keyBytes)) }

// String keeps the key out of logs.
func (Key) String() string { return "(a key)" }

func (k Key) derive(purpose string) []byte {
	return must(hkdf.Expand(sha256.New, k[:], "slabd "+purpose, keyBytes))
}

// Cipher is AES-256-GCM under the key for one purpose. The caller never repeats a nonce.
func (k Key) Cipher(purpose string) cipher.AEAD {
	return must(cipher.NewGCM(must(aes.NewCipher(k.derive(purpose)))))
}

// Nonce is the nonce with a number.
func Nonce(n uint64) []byte { return binary.LittleEndian.AppendUint64(make([]byte, 4, 12), n) }

// Seal returns a random nonce, then the encrypted value and its tag.
func (k Key) Seal(purpose string, value []byte) []byte {
	return k.sealer(purpose).Seal(nil, nil, value, nil)
}

// Open undoes Seal, or returns ErrAltered.
func (k Key) Open(purpose string, sealed []byte) ([]byte, error) {
	value, err := k.sealer(purpose).Open(nil, nil, sealed, nil)
	if err != nil {
		return nil, ErrAltered
	}
	return value, nil
}

func (k Key) sealer(purpose string) cipher.AEAD {
	return must(cipher.NewGCMWithRandomNonce(must(aes.NewCipher(k.derive(purpose)))))
}

// Wrapped is a pool key under a master key, as the bucket holds it:
//
//	| "slabdkey" | version | fingerprint | salt | nonce | pool key | tag | checksum |
//	|     8      |    1    |      8      |  16  |  12   |    32    | 16  |    8     |
//
// The pool key is sealed for the pool's ID, under a key made of the master key
// and the salt. The fingerprint is derived from the pool key, and tells two
// wrappings of it from two keys. The checksum, XXH3-64 of all before it in
// little-endian order, tells damage from a wrong master key. Every version ends in it.
type Wrapped []byte

const (
	magic         = "slabdkey"
	version       = 1
	fingerprintAt = len(magic) + 1
	saltAt        = fingerprintAt + 8
	sealedAt      = saltAt + 16
	checksumAt    = sealedAt + 12 + keyBytes + 16
)

// Wrap seals a pool's key.
func (m Master) Wrap(pool string, k Key) Wrapped {
	salt := random(sealedAt - saltAt)
	w := slices.Concat([]byte(magic), []byte{version}, k.derive("fingerprint")[:saltAt-fingerprintAt], salt, m.wrapper(salt).Seal("key "+pool, k[:]))
	return binary.LittleEndian.AppendUint64(w, xxh3.Hash(w))
}

// Check returns ErrAltered or ErrNewer if no master key can open it.
func (w Wrapped) Check() error {
	end := len(w) - 8
	switch {
	case end < fingerprintAt || !bytes.HasPrefix(w, []byte(magic)) || binary.LittleEndian.Uint64(w[end:]) != xxh3.Hash(w[:end]):
		return ErrAltered
	case w[len(magic)] > version:
		return ErrNewer
	case end != checksumAt:
		return ErrAltered
	}
	return nil
}

// SameKey reports whether two wrappings are sound, and of one pool key.
func (w Wrapped) SameKey(other Wrapped) bool {
	return w.Check() == nil && other.Check() == nil && bytes.Equal(w[fingerprintAt:saltAt], other[fingerprintAt:saltAt])
}

// Unwrap undoes Wrap. Its errors are ErrWrong and those of Check.
func (m Master) Unwrap(pool string, w Wrapped) (Key, error) {
	if err := w.Check(); err != nil {
		return Key{}, err
	}
	k, err := m.wrapper(w[saltAt:sealedAt]).Open("key "+pool, w[sealedAt:checksumAt])
	if err != nil {
		return Key{}, ErrWrong
	}
	return Key(k), nil
}
