package index

import "errors"

// collect empties segments until they take at most twice their live bytes, plus
// two. It runs within Put, so writes cannot outrun it and its errors have a
// caller. What it empties is under half live, so it frees more than it copies.
func (s *store) collect() error {
	for {
		var size, live int64
		emptiest, share := uint32(0), 1.0
		for segment, u := range s.segments {
			size, live = size+int64(u.size), live+int64(u.live)
			if own := float64(u.live) / float64(u.size); own < share && segment != s.head {
				emptiest, share = segment, own
			}
		}
		if emptiest == 0 || size <= 2*(live+int64(s.segmentBytes)) {
			return nil
		}
		if err := s.evacuate(emptiest); err != nil {
			return err
		}
	}
}

// evacuate writes a segment's live records anew, which retires it. Tails stay
// tails: in a record they would make room for more, and a value would have no bound.
func (s *store) evacuate(segment uint32) error {
	entries, err := s.liveEntries(segment)
	if err != nil {
		return err
	}
	for len(entries) > 0 {
		n, err := s.commitSome(entries, keepTails)
		if err != nil {
			return err
		}
		entries = entries[n:]
	}
	if _, left := s.segments[segment]; left {
		return segmentDamage(segment, errors.New("some of its live records cannot be found"))
	}
	return nil
}

func (s *store) liveEntries(segment uint32) (entries []Entry, err error) {
	txn := s.db.NewTransaction(false)
	defer txn.Discard()
	err = eachRecord(s.dir, segment, s.segments[segment].size, func(key []byte, offset uint32) error {
		found, err := s.lookup(txn, valuePrefix, key)
		if err != nil || !found.isPlace {
			return err
		}
		p, err := decodePlace(found.bytes)
		if err != nil || p.segment != segment || p.offset != offset {
			return err
		}
		// Unchecked, a stale or damaged value would get a good hash and witness.
		value, err := s.witnessed(txn, key, found)
		if err == nil {
			entries = append(entries, Entry{key, value[:p.length]})
		}
		return err
	})
	return entries, err
}
