package index

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/dgraph-io/badger/v4"
)

// stored is what Badger holds under a key: a value, a place with its tail, or nil for nothing.
type stored struct {
	bytes   []byte
	isPlace bool
}

func (s stored) tail() []byte { return s.bytes[placeBytes:] }

// placeMeta is the user byte of a Badger entry that holds a place.
const placeMeta = 1

func storedIn(item *badger.Item) (stored, error) {
	b, err := item.ValueCopy(nil)
	if err != nil {
		return stored{}, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return stored{b, item.UserMeta() == placeMeta}, nil
}

func (s *store) lookup(txn *badger.Txn, prefix byte, key []byte) (_ stored, err error) {
	defer recoverDamage(&err)
	if s.lookups.Add(1)%lookupsPerTrim == 0 {
		s.trimMappings()
	}
	item, err := txn.Get(prefixed(prefix, key))
	if errors.Is(err, badger.ErrKeyNotFound) {
		return stored{}, nil
	}
	if err != nil {
		return stored{}, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return storedIn(item)
}

// witnessed returns the value that was found under a key, if its witness agrees.
func (s *store) witnessed(txn *badger.Txn, key []byte, found stored) ([]byte, error) {
	if err := s.checkWitness(txn, key, found); err != nil {
		return nil, err
	}
	return s.value(found)
}

func (s *store) checkWitness(txn *badger.Txn, key []byte, found stored) error {
	seen, err := s.lookup(txn, witnessPrefix, key)
	if err == nil && !bytes.Equal(seen.bytes, witness(found.bytes)) {
		err = fmt.Errorf("%w: key %x disagrees with its witness", ErrDamaged, key)
	}
	return err
}

func (s *store) value(found stored) ([]byte, error) {
	if !found.isPlace {
		return found.bytes, nil
	}
	p, err := decodePlace(found.bytes)
	if err != nil {
		return nil, err
	}
	value := make([]byte, int(p.length)+len(found.tail()))
	copy(value[p.length:], found.tail())
	if err := s.readers.read(p, value[:p.length]); err != nil {
		return nil, err
	}
	return value, nil
}

func (s *store) Get(key []byte) ([]byte, error) {
	if s.db == nil {
		return nil, badger.ErrDBClosed
	}
	r := s.readers.begin(s.db)
	defer r.end()
	found, err := s.lookup(r.txn, valuePrefix, key)
	if err != nil {
		return nil, err
	}
	return s.witnessed(r.txn, key, found)
}

type view struct {
	store  *store
	reader *reader
}

func (s *store) View() View {
	if s.db == nil {
		return view{}
	}
	return view{s, s.readers.begin(s.db)}
}

func (v view) Close() {
	if v.reader != nil {
		v.reader.end()
	}
}

func (v view) Scan(prefix []byte, visit func(key, value []byte) error) error {
	if v.reader == nil {
		return badger.ErrDBClosed
	}
	it := v.reader.txn.NewIterator(badger.IteratorOptions{Prefix: prefixed(valuePrefix, prefix)})
	defer it.Close()
	for n := 0; ; n++ {
		key, found, err := advance(it, n == 0)
		if key == nil || err != nil {
			return err
		}
		value, err := v.store.value(found)
		if err != nil {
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

func advance(it *badger.Iterator, first bool) (key []byte, found stored, err error) {
	defer recoverDamage(&err)
	if first {
		it.Rewind()
	} else {
		it.Next()
	}
	if !it.Valid() {
		return nil, stored{}, nil
	}
	found, err = storedIn(it.Item())
	return it.Item().Key(), found, err
}
