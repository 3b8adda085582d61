package index

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/dustin/go-humanize"
	"golang.org/x/sys/unix"
)

const (
	// Badger builds each table in a buffer of twice tableBytes, some two dozen at
	// a time, which is most of the memory it takes. A memtable must fit in one, or
	// they all grow; and 15% of it, the most for a transaction, must hold transactionBytes.
	tableBytes    = 1 << 20
	memtableBytes = 1792 << 10
	// blockBytes is small, as each lookup verifies a whole block.
	blockBytes = 4 << 10
	// RoomBytes is the free space that the index needs on its file system: for
	// two memtables, the tables that they become, a compaction, and the values of
	// one transaction.
	RoomBytes = 96 << 20
	// ringKeys is more transactions than two memtables hold, at over 128 bytes
	// each. So the logs alone cannot fill the ring and hide a lost table.
	ringKeys = 2 * memtableBytes / 128
	// verifiedBytes bounds the table blocks that Open verifies. Damage in the
	// others is found when they are read.
	verifiedBytes = 256 << 20
)

// checkRoom fails with syscall.ENOSPC if dir's file system is too full to write in.
func checkRoom(dir string) error {
	var st unix.Statfs_t
	if err := unix.Statfs(dir, &st); err != nil {
		return fmt.Errorf("index %s: %w", dir, err)
	}
	if free := st.Bavail * uint64(st.Bsize); free < RoomBytes && st.Blocks > 0 {
		return fmt.Errorf("no room for the index in %s: its file system has %s free and needs %s; "+
			"free some space and start again (%w)", dir, humanize.IBytes(free), humanize.IBytes(RoomBytes), syscall.ENOSPC)
	}
	return nil
}

// Open opens the index in dir. If it was damaged it is empty now, and damage says why.
func Open(dir string) (idx Index, damage, err error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, nil, err
	}
	if err := checkRoom(dir); err != nil {
		return nil, nil, err
	}
	s := &store{dir: dir, segmentBytes: segmentBytes}
	if damage = s.open(); damage != nil {
		if err := s.Reset(); err != nil {
			return nil, nil, err
		}
	}
	return s, damage, nil
}

func (s *store) open() (err error) {
	defer recoverDamage(&err)
	o := badger.DefaultOptions(s.dir).WithLogger(nil).WithMetricsEnabled(false).WithDetectConflicts(false).
		// Sync does not cover a memtable that was rotated out.
		WithSyncWrites(true).
		WithChecksumVerificationMode(options.OnBlockRead).
		// The pool's devices are locked, and a failed Open would keep this lock.
		WithBypassLockGuard(true).
		WithMemTableSize(memtableBytes).WithNumMemtables(1).
		WithCompression(options.None).WithBlockCacheSize(0).
		// With four tables in level 0, Badger may merge them in a buffer of 256 MiB.
		WithNumCompactors(2).WithNumLevelZeroTables(2).WithNumLevelZeroTablesStall(3).
		WithBlockSize(blockBytes).WithBaseTableSize(tableBytes).WithBaseLevelSize(8 << 20).
		// Every value is below the threshold, so Badger's value log stays empty.
		WithValueThreshold(2 * inlineBytes).WithValueLogFileSize(2 << 20)
	o.TableSizeMultiplier = 1
	if err := tryFiles(o); err != nil {
		return err
	}
	if s.db, err = badger.Open(o); err != nil {
		s.db = nil
		return fmt.Errorf("%.200w", err)
	}
	s.readers = newReaders(s.dir)
	s.stopTrimming = s.keepTrimming()
	if err := s.checkRing(); err != nil {
		return err
	}
	return s.loadSegments()
}

func ringKey(number uint64) []byte {
	return binary.BigEndian.AppendUint16([]byte{ringPrefix}, uint16(number%ringKeys))
}

// checkRing finds the last transaction, and fails if one shortly before it is missing.
func (s *store) checkRing() error {
	txn := s.db.NewTransaction(false)
	defer txn.Discard()
	it := txn.NewIterator(badger.IteratorOptions{Prefix: []byte{ringPrefix}})
	defer it.Close()
	numbers := make([]uint64, ringKeys)
	s.transactions = 0
	for it.Rewind(); it.Valid(); it.Next() {
		value, err := it.Item().ValueCopy(nil)
		if err != nil {
			return err
		}
		if len(value) == 8 {
			n := binary.LittleEndian.Uint64(value)
			numbers[n%ringKeys], s.transactions = n, max(s.transactions, n)
		}
	}
	for n := s.transactions; n > 0 && n+ringKeys > s.transactions; n-- {
		if numbers[n%ringKeys] != n {
			return fmt.Errorf("transaction %d of %d is missing", n, s.transactions)
		}
	}
	return nil
}

func (s *store) Reset() error {
	// Whatever closing a damaged index says, its files are about to go.
	_ = s.Close()
	entries, err := os.ReadDir(s.dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if err := os.RemoveAll(filepath.Join(s.dir, entry.Name())); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	if err := checkRoom(s.dir); err != nil {
		return err
	}
	if err := s.open(); err != nil {
		return fmt.Errorf("making a new index in %s: %w", s.dir, err)
	}
	return nil
}

func (s *store) Close() error {
	db := s.db
	if db == nil {
		return nil
	}
	s.stopTrimming()
	s.db = nil
	err := s.readers.close()
	// Closing writes a table. Without room for it, the log serves as well.
	if errors.Is(checkRoom(s.dir), syscall.ENOSPC) {
		return err
	}
	return errors.Join(err, db.Close())
}
