// Package textfile reads small files that people write, so that one saved on
// Windows reads the same as a clean one. No error quotes a file's contents.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	maxFileBytes   = 1 << 20
	maxSecretBytes = 4096
)

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// Decode gives UTF-8 with Unix line ends, and no byte-order or end-of-file mark.
// It knows UTF-16 by its mark, or else by the zero byte of a first character
// from ASCII. What cannot be decoded becomes utf8.RuneError.
//
// Master keys are derived from the result, so it must never change for any input.
func Decode(content []byte) string {
	unmarked := unicode.UTF8
	switch bytes.IndexByte(content, 0) {
	case 0:
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case 1:
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	decoded, _, err := transform.Bytes(unicode.BOMOverride(unmarked.NewDecoder()), content)
	if err != nil {
		return string(utf8.RuneError)
	}
	return lineEnds.Replace(strings.Trim(strings.ToValidUTF8(string(decoded), string(utf8.RuneError)), "\ufeff\x1a"))
}

// IsText says whether all of some decoded text could be decoded.
func IsText(text string) bool { return !strings.ContainsAny(text, "\x00"+string(utf8.RuneError)) }

// Read decodes a file of up to 1 MiB.
func Read(path string) (string, error) { return read(path, maxFileBytes) }

func read(path string, maxBytes int) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	content, err := io.ReadAll(io.LimitReader(file, int64(maxBytes)+1))
	if err = errors.Join(err, file.Close()); err != nil {
		return "", err
	}
	if len(content) > maxBytes {
		return "", fmt.Errorf("%s is too long, at over %d KiB: is it the right file?", path, maxBytes>>10)
	}
	return Decode(content), nil
}

// ReadSecret gives the one line in a file, without the white space around it.
func ReadSecret(path string) (string, error) {
	text, err := read(path, maxSecretBytes)
	secret := strings.Trim(text, "\ufeff \t\n")
	switch {
	case err != nil:
		return "", err
	case !IsText(secret):
		return "", fmt.Errorf("%s is not text in UTF-8 or UTF-16: save it as UTF-8", path)
	case secret == "":
		return "", fmt.Errorf("%s is empty: put the secret in it", path)
	case strings.Contains(secret, "\n"):
		return "", fmt.Errorf("%s has several lines: leave only the secret in it", path)
	}
	return secret, nil
}
