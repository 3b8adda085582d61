package tiering

import (
	"fmt"
	"math"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/keys"
	"github.com/slabd/slabd/tiering/internal/object"
)

// locator is a layout.Object's Locator:
//
//	| name | loan |
//	|  16  | an integer of package fields: 0 for the pool's own object
type locator struct {
	name object.Name
	loan uint32
}

func (l locator) encode() []byte { return fields.AppendInt(l.name[:], l.loan) }

func locatorOf(o layout.Object) (l locator, err error) {
	r := fields.NewReader(o.Locator)
	copy(l.name[:], r.Take(len(l.name)))
	if l.loan = uint32(r.UpTo(math.MaxUint32)); r.Err() != nil || r.Len() > 0 {
		return l, fmt.Errorf("the place of object %d: %w", o.ID, keys.ErrNewer)
	}
	return l, nil
}
