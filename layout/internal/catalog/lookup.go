package catalog

import (
	"errors"
	"fmt"

	"github.com/slabd/slabd/layout/internal/index"
	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/layout/internal/patch"
)

// Get returns an entry's value at the last consistency point, or nil. While a
// Commit runs, it must not be asked for an entry that the Commit changes.
func (s *Store) Get(key pages.Key) ([]byte, error) {
	for retried := false; ; retried = true {
		s.indexMu.RLock()
		rebuilds, err := s.rebuilds, s.broken
		var value []byte
		if err == nil {
			value, err = s.get(key)
		}
		s.indexMu.RUnlock()
		if !errors.Is(err, index.ErrDamaged) || retried {
			return value, err
		}
		if err := s.repair(rebuilds, err); err != nil {
			return nil, err
		}
	}
}

func (s *Store) get(key pages.Key) ([]byte, error) {
	chain, err := s.index.Get(key.Append(nil))
	if chain == nil || err != nil {
		return nil, err
	}
	return expand(key, chain)
}

// Scan visits every entry of a kind in order of key. The entries count only if
// it succeeds, and only those since the last call of begin.
func (s *Store) Scan(kind pages.Kind, begin func(), visit func(key pages.Key, value []byte) error) error {
	return s.scan([]pages.Kind{kind}, func(pointID) { begin() }, func(key pages.Key, whole []byte) error {
		value, err := patch.Apply(nil, whole)
		if err != nil {
			return damaged(key, err)
		}
		return visit(key, value)
	})
}

// Load returns every entry of a kind, as changes from nothing.
func (s *Store) Load(kind pages.Kind) (all []pages.Change, err error) {
	err = s.Scan(kind, func() { all = nil }, func(key pages.Key, value []byte) error {
		all = append(all, pages.Change{Key: key, New: value})
		return nil
	})
	return all, err
}

func verifyView(view index.View, kinds []pages.Kind, want summary, visit func(pages.Key, []byte) error) error {
	if kinds == nil {
		for kind := pages.Volume; kind < pages.Kinds; kind++ {
			kinds = append(kinds, kind)
		}
	}
	for _, kind := range kinds {
		var got summary
		err := view.Scan([]byte{byte(kind)}, func(stored, chain []byte) error {
			if len(stored) != pages.KeyBytes {
				return fmt.Errorf("%w: key %x", index.ErrDamaged, stored)
			}
			key := pages.DecodeKey(stored)
			whole, err := wholeOf(key, chain)
			if err != nil {
				return err
			}
			got.count(key.Kind, pages.WeighWhole(key, whole), +1)
			return visit(key, whole)
		})
		if err != nil {
			return err
		}
		if got.digests[kind] != want.digests[kind] {
			return fmt.Errorf("%w: its entries of kind %d differ from the pool's", index.ErrDamaged, kind)
		}
	}
	return nil
}
