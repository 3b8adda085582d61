package index

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"

	"github.com/dgraph-io/badger/v4"
)

const (
	// inlineBytes is the largest value that Badger holds itself.
	inlineBytes = 256
	// MaxTailBytes is the most that Extend adds to a value.
	MaxTailBytes = 2*inlineBytes - placeBytes - 1
	// maxValueBytes keeps a transaction within RoomBytes.
	maxValueBytes = 2 << 20
	// transactionBytes is small, as a memtable overshoots its size by as much.
	transactionBytes = 128 << 10
	// entryOverhead covers an entry's place, its witness and the usage that it
	// changes, and keeps the number of keys within what a transaction may have.
	entryOverhead = 192
)

// tailFate says what becomes of a key's tail when its record is written anew.
type tailFate bool

const dropTails, keepTails tailFate = false, true

func isLarge(e Entry) bool { return len(e.Value) > inlineBytes }

func (s *store) Put(entries []Entry) error {
	if s.db == nil {
		return badger.ErrDBClosed
	}
	for len(entries) > 0 {
		n, err := s.commitSome(entries, dropTails)
		if err == nil {
			err = s.collect()
		}
		if err != nil {
			return fmt.Errorf("writing to %s: %w", s.dir, err)
		}
		entries = entries[n:]
	}
	return nil
}

func (s *store) Extend(entries []Entry, refused func(i int)) error {
	if s.db == nil {
		return badger.ErrDBClosed
	}
	for i := 0; i < len(entries); {
		err := s.transact(func(t *transaction) error {
			for size := 0; i < len(entries) && size < transactionBytes-2*inlineBytes-entryOverhead; i++ {
				written, err := t.extend(entries[i])
				if err != nil {
					return err
				}
				if size += written; written == 0 {
					refused(i)
				}
			}
			return nil
		})
		if err != nil {
			return fmt.Errorf("writing to %s: %w", s.dir, err)
		}
	}
	return nil
}

// fit is how many entries make one transaction, and what they add to a segment.
func (s *store) fit(entries []Entry, tails tailFate) (n, appended int) {
	size := 0
	for i, e := range entries {
		record := 0
		if tails == keepTails {
			size += MaxTailBytes
		}
		if size += entryOverhead + 2*len(e.Key); isLarge(e) {
			record = recordBytes(e.Key, len(e.Value))
		} else {
			size += len(e.Value)
		}
		if i > 0 && (size > transactionBytes || appended+record > s.segmentBytes/2) {
			return i, appended
		}
		appended += record
	}
	return len(entries), appended
}

// commitSome writes the first n entries as one transaction.
func (s *store) commitSome(entries []Entry, tails tailFate) (n int, err error) {
	n, appended := s.fit(entries, tails)
	return n, s.transact(func(t *transaction) error {
		if appended > 0 && (s.head == 0 || int(s.segments[s.head].size)+appended > s.segmentBytes) {
			t.startSegment()
		}
		start := t.usage(t.head).size
		for _, e := range entries[:n] {
			if err := t.put(e, tails); err != nil {
				return err
			}
		}
		if appended == 0 {
			return nil
		}
		// Values are durable before their places are.
		return appendRecords(s.dir, t.head, start, entries[:n])
	})
}

func (s *store) transact(fill func(*transaction) error) error {
	if err := checkRoom(s.dir); err != nil {
		return err
	}
	t := &transaction{store: s, txn: s.db.NewTransaction(true), head: s.head, changed: map[uint32]usage{}}
	defer t.txn.Discard()
	if err := fill(t); err != nil {
		return err
	}
	return t.commit()
}

// transaction keeps its changes apart from the store's state until Badger has them.
type transaction struct {
	store   *store
	txn     *badger.Txn
	head    uint32
	changed map[uint32]usage
}

func (t *transaction) usage(segment uint32) usage {
	if u, ok := t.changed[segment]; ok {
		return u
	}
	return t.store.segments[segment]
}

func (t *transaction) startSegment() {
	if t.head != 0 {
		// The old head was spared so far, even with nothing live in it.
		t.changed[t.head] = t.usage(t.head)
	}
	t.head++
	t.store.readers.admit(t.head)
}

func (t *transaction) put(e Entry, tails tailFate) error {
	if len(e.Value) > maxValueBytes {
		return fmt.Errorf("key %x has a value of %d bytes, and the most is %d", e.Key, len(e.Value), maxValueBytes)
	}
	old, err := t.release(e.Key)
	if err != nil {
		return err
	}
	if e.Value == nil {
		return errors.Join(t.txn.Delete(prefixed(valuePrefix, e.Key)), t.txn.Delete(prefixed(witnessPrefix, e.Key)))
	}
	if !isLarge(e) {
		return t.set(e.Key, stored{bytes: e.Value})
	}
	u, record := t.usage(t.head), uint32(recordBytes(e.Key, len(e.Value)))
	t.changed[t.head] = usage{size: u.size + record, live: u.live + record}
	at := placeOf(t.head, u.size, e).encode()
	if tails == keepTails {
		// Unchecked, a stale tail would get a good witness.
		if err := t.store.checkWitness(t.txn, e.Key, old); err != nil {
			return err
		}
		at = append(at, old.tail()...)
	}
	return t.set(e.Key, stored{at, true})
}

func (t *transaction) set(key []byte, s stored) error {
	entry := badger.NewEntry(prefixed(valuePrefix, key), s.bytes)
	if s.isPlace {
		entry.UserMeta = placeMeta
	}
	return errors.Join(t.txn.SetEntry(entry), t.txn.Set(prefixed(witnessPrefix, key), witness(s.bytes)))
}

// extend returns what it has added to the transaction, or 0 if the key has no tail with room.
func (t *transaction) extend(e Entry) (int, error) {
	old, err := t.store.lookup(t.txn, valuePrefix, e.Key)
	if err != nil || !old.isPlace || len(old.bytes)+len(e.Value) > placeBytes+MaxTailBytes {
		return 0, err
	}
	// Unchecked, a stale value would get a good witness.
	if err := t.store.checkWitness(t.txn, e.Key, old); err != nil {
		return 0, err
	}
	old.bytes = append(old.bytes, e.Value...)
	return entryOverhead + 2*len(e.Key) + len(old.bytes), t.set(e.Key, old)
}

// release counts the present record of a key, if it has one, as garbage.
func (t *transaction) release(key []byte) (old stored, err error) {
	if old, err = t.store.lookup(t.txn, valuePrefix, key); err != nil || !old.isPlace {
		return old, err
	}
	p, err := decodePlace(old.bytes)
	if err != nil {
		return old, err
	}
	u, record := t.usage(p.segment), uint32(recordBytes(key, int(p.length)))
	if u.live < record {
		return old, fmt.Errorf("%w: segment %d does not account for key %x", ErrDamaged, p.segment, key)
	}
	u.live -= record
	t.changed[p.segment] = u
	return old, nil
}

func (t *transaction) commit() (err error) {
	s, number := t.store, t.store.transactions+1
	var dead []uint32
	for segment, u := range t.changed {
		if u.live == 0 && segment != t.head {
			dead = append(dead, segment)
			err = t.txn.Delete(usageKey(segment))
		} else {
			err = t.txn.Set(usageKey(segment), u.encode())
		}
		if err != nil {
			return err
		}
	}
	if err := t.txn.Set(ringKey(number), binary.LittleEndian.AppendUint64(nil, number)); err != nil {
		return err
	}
	if err := t.txn.Commit(); err != nil {
		return err
	}
	s.transactions, s.head = number, t.head
	maps.Copy(s.segments, t.changed)
	for _, segment := range dead {
		delete(s.segments, segment)
		s.readers.retire(segment)
	}
	return s.readers.sweep()
}
