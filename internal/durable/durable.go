// Package durable changes files and directories so that the change survives a
// power cut once the call has returned, and is whole or absent before that.
package durable

import (
	"errors"
	"os"
	"path/filepath"
)

// SyncDir makes durable the names that were added to a directory or taken from it.
func SyncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// WriteFile replaces a file, which only its owner may read. Callers must not
// write one path at the same time.
func WriteFile(path string, contents []byte) error {
	file, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(contents)
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	return SyncDir(filepath.Dir(path))
}
