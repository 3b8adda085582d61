package raid

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/slabd/slabd/raid/internal/label"
)

// trusts reports that s's newest root record does not list other as out, or did
// so only before other was last taken in.
func (s *survey) trusts(other *survey) bool {
	n := int(other.label.Device)
	return n >= len(s.root.Devices) || !s.root.Devices[n].Out || s.root.Devices[n].Joined < other.root.Devices[n].Joined
}

// chooseRoot picks the root record that counts. A record is complete once it is
// on every device that it lists as online, and nothing is acknowledged or freed
// on the strength of one that is not. So, for the newest records of two devices
// A and B:
//
//	A trusts B   B trusts A
//	yes          yes         one history: the higher sequence wins
//	yes          no          B went on without A, which is stale whatever its sequence
//	no           no          if both trust a third device that trusts them, neither
//	                         record was completed and either will do; otherwise each
//	                         was opened alone, and the pool is refused
func chooseRoot(all []*survey) (*label.Root, error) {
	all = slices.DeleteFunc(slices.Clone(all), func(s *survey) bool { return s.root == nil })
	current := slices.DeleteFunc(slices.Clone(all), func(a *survey) bool {
		return slices.ContainsFunc(all, func(b *survey) bool { return a.trusts(b) && !b.trusts(a) })
	})
	if len(current) == 0 {
		return nil, errors.New("no device has a usable root record: the pool is damaged, or its creation was cut short")
	}
	best := slices.MaxFunc(current, func(a, b *survey) int { return cmp.Compare(a.root.Sequence, b.root.Sequence) })
	for _, other := range current {
		if !best.trusts(other) && !other.trusts(best) &&
			!slices.ContainsFunc(all, func(c *survey) bool { return best.trusts(c) && other.trusts(c) }) {
			return nil, fmt.Errorf("%s and %s were each used without the other, and may hold different data: "+
				"import the pool from the devices of the half that you want to keep", best.Path, other.Path)
		}
	}
	return best.root, nil
}

// wentItsOwnWay reports that a device was written as a pool without any of those that are online now.
func (p *Pool) wentItsOwnWay(s *survey) bool {
	return s.root != nil && !slices.ContainsFunc(p.members(), func(d *device) bool {
		return d.online() && (d.number >= len(s.root.Devices) || !s.root.Devices[d.number].Out || s.root.Devices[d.number].Joined < d.joined)
	})
}
