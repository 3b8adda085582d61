package iscsiwire

import (
	"crypto/md5"
	"crypto/rand"
	"crypto/sha1"
	"crypto/sha256"
	"hash"
	"slices"
	"strings"
)

// Algorithm is a value of CHAP_A.
type Algorithm int

const (
	MD5    Algorithm = 5
	SHA1   Algorithm = 6
	SHA256 Algorithm = 7
)

var hashes = map[Algorithm]func() hash.Hash{MD5: md5.New, SHA1: sha1.New, SHA256: sha256.New}

// ChooseAlgorithm returns the first of a list that is known.
func ChooseAlgorithm(list string) (Algorithm, bool) {
	for value := range strings.SplitSeq(list, ",") {
		if n, ok := ParseNumber(value); ok && hashes[Algorithm(n)] != nil {
			return Algorithm(n), true
		}
	}
	return 0, false
}

// Challenge returns a random identifier, and a challenge as long as a response.
func (a Algorithm) Challenge() (id byte, challenge []byte) {
	b := make([]byte, 1+hashes[a]().Size())
	rand.Read(b)
	return b[0], b[1:]
}

// Response is the proof that its sender knows a secret (RFC 1994).
func (a Algorithm) Response(id byte, secret string, challenge []byte) []byte {
	h := hashes[a]()
	h.Write(slices.Concat([]byte{id}, []byte(secret), challenge))
	return h.Sum(nil)
}
