// Package index keeps a copy of the catalog in Badger, for lookups. The copy
// can be thrown away at any time, so the package's one duty is never to pass
// off a damaged copy as a whole one. Badger needs help with that:
//
//   - It takes a log that has lost its end for a short one. So each transaction
//     also writes its number into a ring of keys, and Open looks for gaps.
//   - It passes over a table block that fails its checksum, and answers with an
//     older value or none. So each value has a witness, its hash under a distant
//     key, and a lookup compares the two.
//   - It panics, in goroutines of its own, on a table that is cut short. So Open
//     tries the tables first.
//   - It dies by SIGBUS on a full file system. So room is checked before writing.
package index

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/dgraph-io/badger/v4"
	"github.com/zeebo/xxh3"
)

// The first byte of a stored key.
const (
	valuePrefix   = 'e'
	witnessPrefix = 'w'
	ringPrefix    = 't'
)

// transactionBytes is small, as a memtable overshoots its size by as much.
const transactionBytes = 256 << 10

// ErrDamaged is the kind of error after which the index must be Reset.
var ErrDamaged = errors.New("the index is damaged")

// ErrUnwanted stands in for damage where a rebuild is wanted for its own sake.
var ErrUnwanted = errors.New("a new index was asked for")

// Entry is a key and its value, which is nil to delete the key.
type Entry struct{ Key, Value []byte }

// Index is a sorted store of values. Get and View may be called at any time
// but during Reset and Close. Other calls must not overlap.
type Index interface {
	// Get returns nil for a key that is not there.
	Get(key []byte) ([]byte, error)
	// Put is durable when it returns. A crash leaves some first part of the entries.
	Put(entries []Entry) error
	// View returns the index as it is now, until the view is closed.
	View() View
	// Reset empties the index.
	Reset() error
	Close() error
}

// View is an index at one moment.
type View interface {
	// Scan visits the keys with a prefix in order. The slices are valid during
	// the call. Damage may make it miss keys or give old values.
	Scan(prefix []byte, visit func(key, value []byte) error) error
	Close()
}

type store struct {
	dir          string
	db           *badger.DB
	transactions uint64
	lookups      atomic.Uint64
	stopTrimming func()
}

func prefixed(prefix byte, key []byte) []byte { return append([]byte{prefix}, key...) }

func witness(value []byte) []byte {
	if value == nil {
		return nil
	}
	return binary.LittleEndian.AppendUint64(nil, xxh3.Hash(value))
}

func (s *store) Get(key []byte) (value []byte, err error) {
	if s.db == nil {
		return nil, badger.ErrDBClosed
	}
	defer recoverDamage(&err)
	if s.lookups.Add(1)%lookupsPerTrim == 0 {
		s.trimMappings()
	}
	txn := s.db.NewTransaction(false)
	defer txn.Discard()
	value, err = lookup(txn, prefixed(valuePrefix, key))
	if err != nil {
		return nil, err
	}
	seen, err := lookup(txn, prefixed(witnessPrefix, key))
	if err == nil && !bytes.Equal(seen, witness(value)) {
		err = fmt.Errorf("%w: key %x disagrees with its witness", ErrDamaged, key)
	}
	return value, err
}

func lookup(txn *badger.Txn, key []byte) (value []byte, err error) {
	item, err := txn.Get(key)
	if errors.Is(err, badger.ErrKeyNotFound) {
		return nil, nil
	}
	if err == nil {
		value, err = item.ValueCopy(nil)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return value, nil
}

func (s *store) Put(entries []Entry) error {
	if s.db == nil {
		return badger.ErrDBClosed
	}
	for len(entries) > 0 {
		n := 0
		for size := 0; n < len(entries); n++ {
			if size += len(entries[n].Value) + 256; size > transactionBytes && n > 0 {
				break
			}
		}
		if err := CheckRoom(s.dir); err != nil {
			return err
		}
		if err := s.db.Update(func(txn *badger.Txn) error { return s.write(txn, entries[:n]) }); err != nil {
			return fmt.Errorf("writing to %s: %w", s.dir, err)
		}
		s.transactions++
		entries = entries[n:]
	}
	return nil
}

func (s *store) write(txn *badger.Txn, entries []Entry) error {
	set := func(key, value []byte) error {
		if value == nil {
			return txn.Delete(key)
		}
		return txn.Set(key, value)
	}
	for _, e := range entries {
		err := errors.Join(set(prefixed(valuePrefix, e.Key), e.Value), set(prefixed(witnessPrefix, e.Key), witness(e.Value)))
		if err != nil {
			return err
		}
	}
	number := s.transactions + 1
	return txn.Set(ringKey(number), binary.LittleEndian.AppendUint64(nil, number))
}

type view struct {
	store *store
	txn   *badger.Txn
}

func (s *store) View() View {
	if s.db == nil {
		return view{}
	}
	return view{s, s.db.NewTransaction(false)}
}

func (v view) Close() {
	if v.txn != nil {
		v.txn.Discard()
	}
}

func (v view) Scan(prefix []byte, visit func(key, value []byte) error) (err error) {
	if v.txn == nil {
		return badger.ErrDBClosed
	}
	it := v.txn.NewIterator(badger.IteratorOptions{Prefix: prefixed(valuePrefix, prefix)})
	defer it.Close()
	for n := 0; ; n++ {
		key, value, err := advance(it, n == 0)
		if key == nil || err != nil {
			return err
		}
		if err := visit(key[1:], value); err != nil {
			return err
		}
		if n%(4*lookupsPerTrim) == 0 {
			v.store.trimMappings()
		}
	}
}

func advance(it *badger.Iterator, first bool) (key, value []byte, err error) {
	defer recoverDamage(&err)
	if first {
		it.Rewind()
	} else {
		it.Next()
	}
	if !it.Valid() {
		return nil, nil, nil
	}
	if value, err = it.Item().ValueCopy(nil); err != nil {
		return nil, nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return it.Item().Key(), value, nil
}

// recoverDamage is deferred around calls that parse Badger's files.
func recoverDamage(err *error) {
	if r := recover(); r != nil {
		*err = fmt.Errorf("%w: %.100v", ErrDamaged, r)
	}
}
