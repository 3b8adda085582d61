package iscsiwire

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"strconv"
	"strings"
)

// Answers that any key may get.
const (
	NotUnderstood = "NotUnderstood"
	Irrelevant    = "Irrelevant"
	Rejected      = "Reject"
)

const maxKeyBytes = 63

// Pair is one key and its value.
type Pair struct{ Key, Value string }

// Text is the keys of one request or response, which may span PDUs.
type Text []Pair

// errText quotes nothing, as the text may hold a CHAP response.
var errText = errors.New("text is not a list of key=value, each ended by a zero byte")

// ParseText reads text that is complete.
func ParseText(b []byte) (text Text, err error) {
	if len(b) > 0 && b[len(b)-1] != 0 {
		return nil, errText
	}
	for pair := range strings.FieldsFuncSeq(string(b), func(r rune) bool { return r == 0 }) {
		key, value, ok := strings.Cut(pair, "=")
		if !ok || key == "" || len(key) > maxKeyBytes || strings.ContainsFunc(key, func(r rune) bool { return r <= ' ' || r > '~' }) {
			return nil, errText
		}
		text = append(text, Pair{key, value})
	}
	return text, nil
}

// Add appends a key.
func (t *Text) Add(key, value string) { *t = append(*t, Pair{key, value}) }

// Get returns the first value of a key.
func (t Text) Get(key string) (value string, ok bool) {
	for _, p := range t {
		if p.Key == key {
			return p.Value, true
		}
	}
	return "", false
}

// Encode is the inverse of ParseText.
func (t Text) Encode() (b []byte) {
	for _, p := range t {
		b = append(append(append(append(b, p.Key...), '='), p.Value...), 0)
	}
	return b
}

// ParseNumber reads a value in decimal, or in hexadecimal after 0x.
func ParseNumber(value string) (int, bool) {
	base := 10
	if digits, ok := strings.CutPrefix(strings.ToLower(value), "0x"); ok {
		value, base = digits, 16
	}
	n, err := strconv.ParseUint(value, base, 31)
	return int(n), err == nil
}

// ParseBinary reads a value in hexadecimal after 0x, or in base64 after 0b.
func ParseBinary(value string) (b []byte, ok bool) {
	if len(value) < 3 {
		return nil, false
	}
	var err error
	switch digits := value[2:]; strings.ToLower(value[:2]) {
	case "0x":
		b, err = hex.DecodeString("0"[:len(digits)%2] + digits)
	case "0b":
		b, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(digits, "="))
	}
	return b, err == nil && len(b) > 0
}

// FormatBinary is the inverse of ParseBinary.
func FormatBinary(b []byte) string { return "0x" + hex.EncodeToString(b) }
