package raid

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"github.com/slabd/slabd/raid/internal/label"
)

// Auto leaves a number of a Shape to the number of devices.
const Auto = -1

// MaxData and MaxParity are the most slices of each kind that a group can have.
const (
	MaxData   = 16
	MaxParity = 3
)

const maxDevices = 256

// Shape is the number of data and of parity slices in a parity group.
type Shape struct{ Data, Parity int }

// CheckShape reports why Create would refuse these devices and this shape.
func CheckShape(members []Member, shape Shape) error {
	_, err := planTiers(members, shape)
	return err
}

func planTiers(members []Member, shape Shape) (tiers [tierCount]label.Tier, err error) {
	if len(members) == 0 || len(members) > maxDevices {
		return tiers, fmt.Errorf("a pool has 1 to %d devices, not %d", maxDevices, len(members))
	}
	var sizes [tierCount][]int64
	for _, m := range members {
		if err := checkSize(m); err != nil {
			return tiers, err
		}
		sizes[m.Tier] = append(sizes[m.Tier], m.Device.Size())
	}
	return shapeTiers(sizes, shape)
}

func checkSize(m Member) error {
	if size := m.Device.Size(); size < MinDeviceBytes {
		return fmt.Errorf("device %s has %d bytes, and the least is 64 MiB", m.Path, size)
	}
	return nil
}

// shapeTiers gives the tier with most devices the shape asked for, and the
// other as much of it as its devices allow.
func shapeTiers(sizes [tierCount][]int64, shape Shape) (tiers [tierCount]label.Tier, err error) {
	switch {
	case shape.Parity < Auto || shape.Parity > MaxParity:
		return tiers, fmt.Errorf("parity must be 0 to %d, not %d", MaxParity, shape.Parity)
	case shape.Data != Auto && (shape.Data < 1 || shape.Data > MaxData):
		return tiers, fmt.Errorf("data must be 1 to %d, not %d", MaxData, shape.Data)
	}
	most := max(len(sizes[SSD]), len(sizes[HDD]))
	for t, list := range sizes {
		n := len(list)
		if n == 0 {
			continue
		}
		want := shape.resolve(n)
		if n == most && want.Data+want.Parity > n {
			return tiers, fmt.Errorf("%d data + %d parity needs %d devices of one tier, and there are %d: "+
				"add devices, or lower the data or the parity", want.Data, want.Parity, want.Data+want.Parity, n)
		}
		fit := want.narrow(n)
		tiers[t] = label.Tier{Data: fit.Data, Parity: fit.Parity, SliceBytes: sliceBytes(list, fit.Data+fit.Parity)}
	}
	if shape.Parity > 0 && len(sizes[HDD]) == 1 {
		return tiers, errors.New("a lone hdd can have no parity: add another, or leave it out")
	}
	if len(sizes[SSD]) == 1 && tiers[HDD].Parity > 0 {
		tiers[SSD].Data = 0 // It must not hold the only copy of anything.
	}
	return tiers, nil
}

// resolve fills in the defaults for n devices. From five on, one device is left
// over, so that new groups keep their shape after a failure.
func (s Shape) resolve(n int) Shape {
	if s.Parity == Auto {
		s.Parity = min(n-1, 1)
		if n > 6 {
			s.Parity = 2
		}
	}
	if s.Data == Auto {
		if n >= 5 {
			n--
		}
		s.Data = min(max(n-s.Parity, 1), 8)
	}
	return s
}

// keeping fills in one Auto number from an old shape, where that suits n devices.
// Parity is lowered only when that is asked for.
func (s Shape) keeping(old Shape, n int) Shape {
	switch {
	case old.Data == 0:
	case s.Data == Auto && s.Parity == Auto:
		if old.Parity > s.resolve(n).Parity {
			s.Parity = old.Parity
		}
	case s.Parity == Auto:
		s.Parity = old.Parity
	case s.Data == Auto && old.Data > 1 && old.Data+s.Parity <= n:
		s.Data = old.Data
	}
	return s
}

// narrow fits the shape onto n devices, giving up data before parity.
func (s Shape) narrow(n int) Shape {
	parity := max(min(s.Parity, n-1), 0)
	return Shape{Data: min(s.Data, n-parity), Parity: parity}
}

// sliceBytes gives the smallest device 128 slices or more, unless that would
// make too many for the root record. Enough devices for a group always get 16.
func sliceBytes(sizes []int64, width int) int64 {
	sizes = slices.Sorted(slices.Values(sizes))
	var total int64
	for _, size := range sizes {
		total += size
	}
	n := max(min(max(sizes[0]/128, sizes[len(sizes)-1]/2048), 4<<30), total/8192)
	n = min(n, sizes[max(len(sizes)-max(width, 1), 0)]/16)
	return 1 << (bits.Len64(uint64(n)) - 1)
}
