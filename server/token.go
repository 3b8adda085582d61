package server

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"regexp"

	"github.com/slabd/slabd/internal/durable"
	"github.com/slabd/slabd/internal/textfile"
	"github.com/slabd/slabd/server/internal/statedir"
)

const tokenName = "api.token"

var tokenSyntax = regexp.MustCompile(`^[!-~]{16,}$`)

func readToken(path string) (string, error) {
	token, err := textfile.ReadSecret(path)
	if err == nil && !tokenSyntax.MatchString(token) {
		return "", fmt.Errorf("%s has no usable token: write 16 or more ASCII characters without spaces, as `openssl rand -hex 16` does", path)
	}
	return token, err
}

// findToken takes the state directory's token, or makes one, unless one was given.
func (f *httpFront) findToken(dir *statedir.Dir) (err error) {
	if f.token == "" {
		path := filepath.Join(dir.Path(), tokenName)
		if f.token, err = readToken(path); errors.Is(err, fs.ErrNotExist) {
			f.token, f.newTokenPath = rand.Text(), path
		} else if err != nil {
			return fmt.Errorf("%w; or delete it to have a new one made", err)
		}
	}
	return nil
}

// saveToken keeps a new token. It waits for the pool, so that a refusal to start leaves nothing behind.
func (f *httpFront) saveToken() error {
	if f.newTokenPath == "" {
		return nil
	}
	if err := durable.WriteFile(f.newTokenPath, []byte(f.token+"\n")); err != nil {
		return fmt.Errorf("cannot save the API's token: %w: mend that, or give --http-token-file", err)
	}
	return nil
}
