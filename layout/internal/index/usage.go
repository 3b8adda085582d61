package index

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/dgraph-io/badger/v4"
)

// usage is the bytes of a segment's records: all of them, and those that keys
// lead to. It is stored by the transaction that changes it, so it is exact.
type usage struct{ size, live uint32 }

func usageKey(segment uint32) []byte {
	return binary.BigEndian.AppendUint32([]byte{usagePrefix}, segment)
}

func (u usage) encode() []byte {
	return binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(nil, u.size), u.live)
}

// loadSegments fails if a segment is missing or cut, and removes those that a
// crash left behind.
func (s *store) loadSegments() error {
	txn := s.db.NewTransaction(false)
	defer txn.Discard()
	it := txn.NewIterator(badger.IteratorOptions{Prefix: []byte{usagePrefix}})
	defer it.Close()
	s.segments, s.head = map[uint32]usage{}, 0
	wanted := map[string]bool{}
	for it.Rewind(); it.Valid(); it.Next() {
		b, err := it.Item().ValueCopy(nil)
		if err != nil {
			return err
		}
		segment := binary.BigEndian.Uint32(it.Item().Key()[1:])
		u := usage{binary.LittleEndian.Uint32(b), binary.LittleEndian.Uint32(b[4:])}
		info, err := os.Stat(filepath.Join(s.dir, segmentName(segment)))
		if err != nil {
			return err
		}
		if info.Size() < int64(u.size) {
			return fmt.Errorf("%s has %d of its %d bytes", info.Name(), info.Size(), u.size)
		}
		s.segments[segment], s.head, wanted[info.Name()] = u, segment, true
	}
	s.readers.admit(s.head)
	files, err := os.ReadDir(s.dir)
	if err != nil {
		return err
	}
	for _, f := range files {
		if strings.HasSuffix(f.Name(), segmentSuffix) && !wanted[f.Name()] {
			if err := os.Remove(filepath.Join(s.dir, f.Name())); err != nil {
				return err
			}
		}
	}
	return nil
}
