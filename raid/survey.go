package raid

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/slabd/slabd/raid/internal/label"
)

// survey is what the ends of one device say.
type survey struct {
	Member
	io          *outsider
	label       label.Label
	labelsWhole bool
	root        *label.Root // the newest, if any
	nextSlot    [label.Ends]int
	readErr     error
}

func newSurvey(m Member, deadline time.Duration) *survey {
	return &survey{Member: m, io: newOutsider(m.Device, deadline)}
}

// HasLabel reports whether a device may belong, or have belonged, to a pool.
// One whose labels cannot be read may.
func HasLabel(d Device) bool {
	return !errors.Is(newSurvey(Member{Device: d}, 0).readLabels(), label.ErrAbsent)
}

func (s *survey) readLabels() error {
	size := s.record().SizeBytes
	if size == 0 {
		return label.ErrAbsent
	}
	found := 0
	b := make([]byte, label.Bytes)
	for end := 0; end < label.Ends; end++ {
		if err := s.io.do(read, b, label.Geometry(size).LabelOffset(end)); err != nil {
			s.readErr = err
			continue
		}
		l, err := label.Decode(b)
		switch {
		case errors.As(err, new(label.VersionError)):
			return err
		case err != nil || found > 0 && l != s.label:
			continue
		case l.SizeBytes > size:
			return fmt.Errorf("it has shrunk from %d bytes to %d", l.SizeBytes, size)
		case l.SizeBytes < MinDeviceBytes:
			continue
		}
		s.label, size = l, l.SizeBytes // The device may have grown since.
		found++
	}
	if found == 0 {
		return cmp.Or(s.readErr, label.ErrAbsent)
	}
	s.labelsWhole = found == label.Ends
	return nil
}

func (s *survey) readRoots() {
	geometry := label.Geometry(s.label.SizeBytes)
	for end := range label.Ends {
		var newest uint64
		for slot := range label.Slots {
			root := s.readRoot(geometry.SlotOffset(end, slot), geometry.SlotBytes())
			if root == nil || root.Sequence <= newest || int(s.label.Device) >= len(root.Devices) {
				continue
			}
			newest, s.nextSlot[end] = root.Sequence, (slot+1)%label.Slots
			if s.root == nil || root.Sequence > s.root.Sequence {
				s.root = root
			}
		}
	}
}

func (s *survey) readRoot(offset, limit int64) *label.Root {
	b := make([]byte, label.Bytes)
	err := s.io.do(read, b, offset)
	if n := label.RootBytes(b, s.label.Pool, limit); err == nil && n > label.Bytes {
		b = make([]byte, n)
		err = s.io.do(read, b, offset)
	}
	if err != nil {
		s.readErr = err
		return nil
	}
	root, err := label.DecodeRoot(b, s.label.Pool)
	if err != nil || len(root.Tiers) != int(tierCount) {
		return nil
	}
	return root
}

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
