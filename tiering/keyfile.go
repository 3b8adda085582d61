package tiering

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/keys"
)

func checkKeyPath(path string) error {
	if !filepath.IsAbs(path) {
		return refuse(layout.ErrInvalid, "the key file needs an absolute path, which %q is not", path)
	}
	return nil
}

// openKey opens a pool's key with a key file.
func openKey(path, pool string, w keys.Wrapped) (keys.Key, error) {
	master, err := keys.ReadMaster(path)
	if err != nil {
		return keys.Key{}, kinded{err, layout.ErrInvalid}
	}
	key, err := master.Unwrap(pool, w)
	if errors.Is(err, keys.ErrWrong) {
		err = refuse(layout.ErrInvalid, "%w: the key file %s does not open the data of pool %s", err, path, pool)
	}
	return key, err
}

// masterAt reads a key file, or makes a key for a missing one, which the caller is to save.
func masterAt(path string) (m keys.Master, isNew bool, err error) {
	if m, err = keys.ReadMaster(path); errors.Is(err, fs.ErrNotExist) {
		return keys.NewMaster(), true, nil
	} else if err != nil {
		return m, false, kinded{err, layout.ErrInvalid}
	}
	return m, false, nil
}

func saveMaster(m keys.Master, path string) (warnings []string, err error) {
	if err := m.Save(path); err != nil {
		return nil, kinded{err, layout.ErrInvalid}
	}
	return []string{fmt.Sprintf("made a new key in %s: keep a copy away from this server, as nothing in the bucket can be read without it", path)}, nil
}
