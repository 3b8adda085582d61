package raid

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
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

// HasLabel reports whether a device belongs, or has belonged, to a pool, even
// one that could not use it now. It fails if a read error leaves that open.
func HasLabel(d Device) (bool, error) {
	s := newSurvey(Member{Device: d}, 0)
	err := s.readLabels()
	if err != nil && errors.Is(err, s.readErr) {
		return false, fmt.Errorf("cannot tell whether it is part of a pool: %w", err)
	}
	return !errors.Is(err, label.ErrAbsent), nil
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

// surveyAll reads the ends of every device, and sorts out those of the pool.
func surveyAll(members []Member, o OpenOptions) (surveys []*survey, passedOver map[string]error, err error) {
	all, errs := make([]*survey, len(members)), make([]error, len(members))
	(&Pool{serial: neverWait(members)}).each(len(members), func(i int) {
		all[i] = newSurvey(members[i], o.Deadline)
		if errs[i] = all[i].readLabels(); errs[i] == nil {
			all[i].readRoots()
		}
	})
	passedOver = map[string]error{}
	var reasons []string
	for i, s := range all {
		err := errs[i]
		if id := hex.EncodeToString(s.label.Pool[:]); err == nil && o.PoolID != "" && id != o.PoolID {
			err = fmt.Errorf("it belongs to another pool, %s", id)
		}
		switch {
		case errors.As(err, new(label.VersionError)):
			return nil, nil, fmt.Errorf("device %s: %w", s.Path, err)
		case err != nil:
			passedOver[s.Path] = err
			reasons = append(reasons, fmt.Sprintf("%s: %v", s.Path, err))
		case len(surveys) > 0 && s.label.Pool != surveys[0].label.Pool:
			return nil, nil, fmt.Errorf("%s and %s belong to different pools: name the devices of one", surveys[0].Path, s.Path)
		default:
			surveys = append(surveys, s)
		}
	}
	if len(surveys) == 0 {
		return nil, nil, fmt.Errorf("none of the pool's devices was found (%s)", strings.Join(reasons, "; "))
	}
	for _, reason := range reasons {
		o.Log.Warn("device left out", "cause", reason)
	}
	return surveys, passedOver, nil
}
