// Package keys keeps the keys of a bucket. The user's master key wraps only
// the pool key, and every other key is derived from the pool key and a name.
package keys

import (
	"crypto/hkdf"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"github.com/slabd/slabd/internal/durable"
	"github.com/slabd/slabd/internal/textfile"
)

const (
	keyBytes       = 32
	maxFileBytes   = 4096
	minPhraseBytes = 16
	phraseRounds   = 600_000
	maxStretched   = 64
)

// Master is the user's key.
type Master struct {
	secret []byte
	// phrase says that a person may have chosen it, so that guessing must be made slow.
	phrase bool
}

// NewMaster makes a random key.
func NewMaster() Master { return Master{secret: random(keyBytes)} }

func random(n int) []byte {
	b := make([]byte, n)
	rand.Read(b)
	return b
}

// Save writes a new key to a file that does not exist yet, for its owner only.
func (m Master) Save(path string) error {
	// The file appears whole or not at all, and never in place of another.
	draft := path + "." + rand.Text()
	err := durable.WriteFile(draft, []byte(hex.EncodeToString(m.secret)+"\n"))
	if err == nil {
		if err = os.Link(draft, path); errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) {
			if _, absent := os.Lstat(path); errors.Is(absent, fs.ErrNotExist) {
				// A FAT stick has no links.
				err = durable.WriteFile(path, []byte(hex.EncodeToString(m.secret)+"\n"))
			}
		}
		err = errors.Join(err, os.Remove(draft), durable.SyncDir(filepath.Dir(path)))
	}
	if err != nil {
		return fmt.Errorf("the key file %s cannot be created: %w", path, cause(err))
	}
	return nil
}

// ReadMaster reads a key file. No error quotes it. That for a missing one matches fs.ErrNotExist.
func ReadMaster(path string) (Master, error) {
	var content []byte
	file, err := os.Open(path)
	if err == nil {
		content, err = io.ReadAll(io.LimitReader(file, maxFileBytes+1))
		err = errors.Join(err, file.Close())
	}
	if err != nil {
		return Master{}, fmt.Errorf("the key file %s cannot be read: %w", path, cause(err))
	}
	m, err := parseMaster(content)
	if err != nil {
		return m, fmt.Errorf("the key file %s %w", path, err)
	}
	return m, nil
}

func cause(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	return err
}

// parseMaster takes 64 hexadecimal digits, a phrase, or 32 or more bytes that are not text.
func parseMaster(content []byte) (Master, error) {
	if len(content) > maxFileBytes {
		return Master{}, errors.New("is too long to be a key")
	}
	words, isText := wordsOf(content)
	if !isText {
		if len(content) < keyBytes {
			return Master{}, fmt.Errorf("is neither text nor %d random bytes: save it as UTF-8", keyBytes)
		}
		return Master{secret: content}, nil
	}
	if secret, err := hex.DecodeString(strings.Join(words, "")); err == nil && len(secret) == keyBytes {
		return Master{secret: secret}, nil
	}
	phrase := strings.Join(words, " ")
	switch {
	case phrase == "":
		return Master{}, errors.New("is empty: put the key in it, or name a file that does not exist to have one made")
	case len(phrase) < minPhraseBytes:
		return Master{}, fmt.Errorf("is too short: a key needs %d characters or more", minPhraseBytes)
	}
	return Master{secret: []byte(phrase), phrase: true}, nil
}

// wordsOf is blind to the encoding and to white space, which editors change.
func wordsOf(content []byte) (words []string, isText bool) {
	text := textfile.Decode(content)
	binary := func(r rune) bool { return r == utf8.RuneError || unicode.IsControl(r) && !unicode.IsSpace(r) }
	return strings.Fields(text), !strings.ContainsFunc(text, binary)
}

// wrapper is the key that seals a pool key, for one salt.
func (m Master) wrapper(salt []byte) Key {
	if m.phrase {
		return stretch(m.secret, salt)
	}
	return Key(must(hkdf.Key(sha256.New, m.secret, salt, "slabd master key", keyBytes)))
}

// stretched remembers results, as a key file is tried every second during an outage.
var stretched struct {
	sync.Mutex
	keys map[[sha256.Size]byte]Key
}

func stretch(phrase, salt []byte) Key {
	stretched.Lock()
	defer stretched.Unlock()
	id := sha256.Sum256(slices.Concat(salt, phrase))
	if _, known := stretched.keys[id]; !known {
		if len(stretched.keys)%maxStretched == 0 {
			stretched.keys = map[[sha256.Size]byte]Key{}
		}
		stretched.keys[id] = Key(must(pbkdf2.Key(sha256.New, string(phrase), salt, phraseRounds, keyBytes)))
	}
	return stretched.keys[id]
}

// must is for calls that fail only if given a wrong length.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
