package index

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/ristretto/v2/z"
)

// tryFiles finds the damage that Badger would die of. A kill can leave a table
// half written or a log half deleted, which is none, and must not cost a rebuild.
func tryFiles(o badger.Options) error {
	entries, err := os.ReadDir(o.Dir)
	if err != nil {
		return err
	}
	listed, err := listedTables(o)
	budget := int64(verifiedBytes)
	for i := 0; i < len(entries) && err == nil; i++ {
		name := entries[i].Name()
		path := filepath.Join(o.Dir, name)
		if id, ok := table.ParseFileID(name); ok {
			if _, ok := listed[id]; ok { // Badger deletes the others.
				err = tryTable(path, &budget)
			}
		} else if ext := filepath.Ext(name); ext == ".mem" || ext == ".vlog" {
			err = tryLog(path)
		}
		if err != nil {
			err = fmt.Errorf("%s: %w", name, err)
		}
	}
	return err
}

func listedTables(o badger.Options) (map[uint64]badger.TableManifest, error) {
	f, err := os.Open(filepath.Join(o.Dir, badger.ManifestFilename))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	manifest, _, err := badger.ReplayManifestFile(f, o.ExternalMagicVersion, o)
	return manifest.Tables, errors.Join(err, f.Close())
}

func tryLog(path string) error {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return err
	case info.Size() == 0:
		// Badger empties a log before it deletes it. If one has lost its contents instead, the ring shows that.
		return os.Remove(path)
	case filepath.Ext(path) == ".mem" && info.Size() > 2*memtableBytes:
		return fmt.Errorf("it is too long, at %d bytes", info.Size()) // Replaying it would end the process.
	}
	return nil
}

func tryTable(path string, budget *int64) (err error) {
	defer recoverDamage(&err)
	file, err := z.OpenMmapFile(path, os.O_RDONLY, 0)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, z.Munmap(file.Data), file.Fd.Close()) }()
	t, err := table.OpenTable(file, table.Options{BlockSize: blockBytes, ChkMode: options.NoVerification})
	if *budget -= int64(len(file.Data)); err != nil || *budget < 0 {
		return err
	}
	return t.VerifyChecksum()
}
