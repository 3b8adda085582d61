package layout

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout/internal/pages"
)

// MaxPoolNoteBytes is the longest that a note of the pool can be.
const MaxPoolNoteBytes = 96 << 10

// noteTable is the pool's notes, which stay in memory. A note's catalog entry,
// under the XXH3-64 of its key, is the key and the value as bytes.
type noteTable struct {
	values map[string][]byte
	// saved is the values that the changed notes had at the last consistency point.
	saved map[string][]byte
}

func encodeNote(key string, value []byte) []byte {
	return fields.AppendBytes(fields.AppendBytes(nil, []byte(key)), value)
}

func (t *noteTable) load(entries []pages.Change) error {
	t.values, t.saved = map[string][]byte{}, map[string][]byte{}
	for _, e := range entries {
		if err := t.decode(fields.NewReader(e.New)); err != nil {
			return fmt.Errorf("%s: %w", e.Key, err)
		}
	}
	clear(t.saved)
	return nil
}

func (t *noteTable) decode(in *fields.Reader) error {
	key, value := string(in.Bytes()), in.Bytes()
	if in.Err() == nil {
		t.put(key, value)
	}
	return in.Err()
}

func (t *noteTable) put(key string, value []byte) {
	if _, changed := t.saved[key]; !changed {
		t.saved[key] = t.values[key]
	}
	if t.values[key] = slices.Clone(value); len(value) == 0 {
		delete(t.values, key)
	}
}

// freeze appends the changes since it was last called.
func (t *noteTable) freeze(changes []pages.Change) []pages.Change {
	entry := func(key string, value []byte) []byte {
		if len(value) == 0 {
			return nil
		}
		return encodeNote(key, value)
	}
	for _, key := range slices.Sorted(maps.Keys(t.saved)) {
		if old, now := t.saved[key], t.values[key]; !bytes.Equal(old, now) {
			changes = append(changes, pages.Change{Key: pages.Key{Kind: pages.Note, ID: xxh3.HashString(key)}, Old: entry(key, old), New: entry(key, now)})
		}
	}
	clear(t.saved)
	return changes
}

// saveNote is the part of a step that replaces a note, and journals that.
func (p *Pool) saveNote(key string, value []byte) {
	p.notes.put(key, value)
	p.journal.logNote(key, value)
}

// PoolNote returns a note of the pool, or nil. Notes are what the layers above
// keep with it, such as its cloud accounts.
func (p *Pool) PoolNote(key string) []byte {
	return locked(p, func() []byte { return slices.Clone(p.notes.values[key]) })
}

// SetPoolNote replaces a note durably. An empty value removes it.
func (p *Pool) SetPoolNote(key string, value []byte) error {
	if len(key)+len(value) > MaxPoolNoteBytes {
		return refuse(ErrInvalid, "the pool's record of %s would take more than %d KiB", key, MaxPoolNoteBytes>>10)
	}
	return p.administer(func() error {
		p.saveNote(key, value)
		return nil
	})
}
