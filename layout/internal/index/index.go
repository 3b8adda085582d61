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
//
// Large values lie in segments, files of this package, and Badger holds their
// places. In its tables, compactions would copy them over and over. Its own value
// log is mapped, drops read and sync errors, and learns of garbage only when a
// compaction happens to meet it. A place may be followed by a tail: the end of the
// value, added since its record was written.
package index

import (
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
	usagePrefix   = 's'
)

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
	// Extend is Put, but adds each value to the end of its key's. Where that
	// cannot be done with a small write, it calls refused with the entry's number instead.
	Extend(entries []Entry, refused func(i int)) error
	// View returns the index as it is now, until the view is closed. The
	// space that the index takes now is not freed before then.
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
	segmentBytes int
	segments     map[uint32]usage
	head         uint32 // the segment that takes new values, or 0 before the first
	readers      *readers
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

// recoverDamage is deferred around calls that parse Badger's files.
func recoverDamage(err *error) {
	if r := recover(); r != nil {
		*err = fmt.Errorf("%w: %.100v", ErrDamaged, r)
	}
}
