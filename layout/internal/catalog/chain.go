package catalog

import (
	"cmp"
	"fmt"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout/internal/index"
	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/layout/internal/patch"
)

// The index holds an entry as a chain of patches, each as a bytes field: one from
// nothing, and then a few short ones. So a small change to a page costs a small write.

// chainOf is the chain of a value with no history, or nil for none.
func chainOf(value []byte) []byte {
	if value == nil {
		return nil
	}
	return link(patch.Append(nil, nil, value))
}

func link(change []byte) []byte { return fields.AppendBytes(nil, change) }

func applyChain(value, chain []byte) (_ []byte, err error) {
	for in := fields.NewReader(chain); in.Len() > 0 && err == nil; {
		value, err = patch.Apply(value, in.Bytes())
	}
	return value, err
}

func expand(key pages.Key, chain []byte) ([]byte, error) {
	value, err := applyChain(nil, chain)
	if value == nil {
		return nil, damaged(key, cmp.Or(err, fields.ErrMalformed))
	}
	return value, nil
}

// wholeOf is a chain as one patch from nothing.
func wholeOf(key pages.Key, chain []byte) ([]byte, error) {
	in := fields.NewReader(chain)
	if first := in.Bytes(); in.Len() == 0 && len(first) > 0 {
		return first, nil // The digest vouches for it, as it has some weight.
	}
	value, err := expand(key, chain)
	return patch.Append(nil, nil, value), err
}

func damaged(key pages.Key, cause error) error {
	return fmt.Errorf("%w: %s: %w", index.ErrDamaged, key, cause)
}
