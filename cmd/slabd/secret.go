package main

import (
	"fmt"

	"github.com/slabd/slabd/internal/textfile"
)

// strongSecretBytes is the least that RFC 7143 allows on an unencrypted network.
const strongSecretBytes = 12

// readSecret reads a CHAP secret, if a path is given.
func readSecret(path string) (string, error) {
	if path == "" {
		return "", nil
	}
	secret, err := textfile.ReadSecret(path)
	if err == nil && len(secret) < strongSecretBytes {
		warnings().Warn(fmt.Sprintf("a secret of under %d characters is easily guessed, and some initiators refuse it", strongSecretBytes), "file", path)
	}
	return secret, err
}
