package raid

import (
	"errors"
	"fmt"
	"math/bits"

	"github.com/slabd/slabd/raid/internal/label"
)

// Auto leaves a number of a Shape to the number of devices.
const Auto = -1

// MaxParity is the most parity slices that a group can have.
const MaxParity = 3

const (
	maxData    = 16
	maxDevices = 256
)

// Shape is the number of data and of parity slices in a parity group.
type Shape struct{ Data, Parity int }

// CheckShape reports why Create would refuse these devices and this shape.
func CheckShape(members []Member, shape Shape) error {
	_, err := planTiers(members, shape)
	return err
}

// planTiers gives the tier with most devices the shape asked for, and the
// other as much of it as its devices allow.
func planTiers(members []Member, shape Shape) (tiers [tierCount]label.Tier, err error) {
	switch {
	case len(members) == 0 || len(members) > maxDevices:
		return tiers, fmt.Errorf("a pool has 1 to %d devices, not %d", maxDevices, len(members))
	case shape.Parity < Auto || shape.Parity > MaxParity:
		return tiers, fmt.Errorf("parity must be 0 to %d, not %d", MaxParity, shape.Parity)
	case shape.Data != Auto && (shape.Data < 1 || shape.Data > maxData):
		return tiers, fmt.Errorf("data must be 1 to %d, not %d", maxData, shape.Data)
	}
	var sizes [tierCount][]int64
	for _, m := range members {
		if size := m.Device.Size(); size < MinDeviceBytes {
			return tiers, fmt.Errorf("device %s has %d bytes, and the least is 64 MiB", m.Path, size)
		}
		sizes[m.Tier] = append(sizes[m.Tier], m.Device.Size())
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
		tiers[t] = label.Tier{Data: fit.Data, Parity: fit.Parity, SliceBytes: sliceBytes(list)}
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

// narrow fits the shape onto n devices, giving up data before parity.
func (s Shape) narrow(n int) Shape {
	parity := max(min(s.Parity, n-1), 0)
	return Shape{Data: min(s.Data, n-parity), Parity: parity}
}

// sliceBytes gives the smallest device 128 slices or more, unless that would
// give the largest too many for the root record.
func sliceBytes(sizes []int64) int64 {
	smallest, largest := sizes[0], sizes[0]
	for _, size := range sizes {
		smallest, largest = min(smallest, size), max(largest, size)
	}
	n := min(max(smallest/128, largest/2048), smallest/16, 4<<30)
	return 1 << (bits.Len64(uint64(n)) - 1)
}
