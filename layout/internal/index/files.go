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
	budget, logs := int64(verifiedBytes), []string(nil)
	for i := 0; i < len(entries) && err == nil; i++ {
		path := filepath.Join(o.Dir, entries[i].Name())
		if filepath.Ext(path) == ".mem" {
			logs = append(logs, path)
		}
		id, isTable := table.ParseFileID(path)
		if _, ok := listed[id]; ok && isTable { // Badger deletes the others.
			if err = tryTable(path, &budget); err != nil {
				err = fmt.Errorf("table %s: %w", entries[i].Name(), err)
			}
		}
	}
	if err != nil {
		return err
	}
	return tryLogs(logs)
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

func tryLogs(paths []string) error {
	var empty []string
	for _, path := range paths {
		switch info, err := os.Stat(path); {
		case err != nil:
			return err
		case info.Size() == 0:
			empty = append(empty, path)
		case info.Size() > 2*memtableBytes: // Replaying it would end the process.
			return fmt.Errorf("log %s is too long, at %d bytes", info.Name(), info.Size())
		}
	}
	// Beside the one in use, a log is empty for a moment when Badger makes it and when
	// it deletes it. If this one has lost its contents instead, the ring shows that.
	if len(empty) == 1 && len(paths) > 1 {
		return os.Remove(empty[0])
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
