package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

const (
	maxSecretFileBytes = 4096
	// strongSecretBytes is the least that RFC 7143 allows on an unencrypted network.
	strongSecretBytes = 12
)

// readSecret reads the one line in a file, if a path is given. No error quotes it.
func readSecret(path string) (string, error) {
	if path == "" {
		return "", nil
	}
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	content, err := io.ReadAll(io.LimitReader(file, maxSecretFileBytes+1))
	if err = errors.Join(err, file.Close()); err != nil {
		return "", err
	}
	secret, err := parseSecret(content)
	if err != nil {
		return "", fmt.Errorf("%s %w", path, err)
	}
	if len(secret) < strongSecretBytes {
		warnings().Warn(fmt.Sprintf("a secret of under %d characters is easily guessed, and some initiators refuse it", strongSecretBytes), "file", path)
	}
	return secret, nil
}

// parseSecret leaves out what editors and shells put around a line.
func parseSecret(content []byte) (string, error) {
	if len(content) > maxSecretFileBytes {
		return "", errors.New("is too long for a secret")
	}
	text := decodeText(content)
	secret := strings.Trim(text, "\ufeff \t\r\n")
	switch {
	case strings.ContainsAny(secret, "\x00"+string(utf8.RuneError)):
		return "", errors.New("is not text in UTF-8 or UTF-16: save it as UTF-8")
	case secret == "":
		return "", errors.New("is empty: put the secret in it")
	case strings.ContainsAny(secret, "\r\n"):
		return "", errors.New("has several lines: leave only the secret in it")
	}
	return secret, nil
}

// decodeText knows UTF-16 by its byte-order mark, or else by the zero byte of a
// first character from ASCII. What cannot be decoded becomes utf8.RuneError.
func decodeText(content []byte) string {
	var order binary.ByteOrder
	switch {
	case len(content) < 2 || len(content)%2 == 1:
	case bytes.HasPrefix(content, []byte{0xff, 0xfe}), content[1] == 0:
		order = binary.LittleEndian
	case bytes.HasPrefix(content, []byte{0xfe, 0xff}), content[0] == 0:
		order = binary.BigEndian
	}
	if order == nil {
		return strings.ToValidUTF8(string(content), string(utf8.RuneError))
	}
	codes := make([]uint16, len(content)/2)
	for i := range codes {
		codes[i] = order.Uint16(content[2*i:])
	}
	return string(utf16.Decode(codes))
}
