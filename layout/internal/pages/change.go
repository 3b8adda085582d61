package pages

import (
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/slabd/slabd/layout/internal/patch"
)

// Change is what happened to an entry between two consistency points. A nil
// value is an entry that does not exist. Neither value may be modified.
type Change struct {
	Key      Key
	Old, New []byte
	// edits stands in for Old where a Cache has changed a page in place.
	edits *edits
}

// edits is all that a patch needs to know of a page's old value.
type edits struct {
	was     Weight
	changed patch.Words
}

// Weight is an entry's share in the sums by which a copy of the catalog is verified.
type Weight struct {
	// Bytes is the length of its patch from nothing, or 0 if there is no entry.
	Bytes int64
	Hash  uint64
}

// WeighWhole weighs an entry that is given as its patch from nothing.
func WeighWhole(key Key, whole []byte) Weight {
	return Weight{int64(len(whole)), xxh3.HashSeed(whole, key.ID^uint64(key.Origin)<<32)}
}

// Scale weighs values, in memory that it reuses.
type Scale struct{ whole []byte }

func (s *Scale) weigh(key Key, value []byte) Weight {
	if value == nil {
		return Weight{}
	}
	s.whole = patch.Append(s.whole[:0], nil, value)
	return WeighWhole(key, s.whole)
}

// Weigh weighs the entry before a change, and after it.
func (s *Scale) Weigh(c Change) (was, is Weight) {
	if c.edits != nil {
		return c.edits.was, s.weigh(c.Key, c.New)
	}
	return s.weigh(c.Key, c.Old), s.weigh(c.Key, c.New)
}

// Amends reports that the entry exists both before and after.
func (c Change) Amends() bool { return c.New != nil && c.existed() }

func (c Change) existed() bool { return c.Old != nil || c.edits != nil && c.edits.was.Bytes > 0 }

// Empty reports that the entry is known to be as it was.
func (c Change) Empty() bool {
	if c.New == nil {
		return !c.existed()
	}
	return c.Old != nil && slices.Equal(c.Old, c.New)
}

// AppendPatch appends the patch from the old value to the new.
func (c Change) AppendPatch(b []byte) []byte {
	if c.edits != nil {
		return patch.AppendWords(b, c.New, c.edits.changed)
	}
	return patch.Append(b, c.Old, c.New)
}
