package raid

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/slabd/slabd/internal/simdev"
)

func eachShape(t *testing.T, test func(t *testing.T, shape Shape, width int)) {
	for _, s := range []Shape{{1, 0}, {3, 0}, {1, 1}, {4, 1}, {1, 2}, {3, 2}, {1, 3}, {3, 3}} {
		t.Run(fmt.Sprintf("%d+%d", s.Data, s.Parity), func(t *testing.T) {
			skipIfShort(t, s.Parity > 1)
			test(t, s, s.Data+s.Parity)
		})
	}
}

// storeInRuns stores four stripes when the pool has only two gaps left.
func (r *rig) storeInRuns(stripeBytes int) stored {
	r.t.Helper()
	gap := r.store(2*stripeBytes, Normal)
	rest, ok := r.allocate(SSD, r.Space(SSD).FreeBytes-int64(2*stripeBytes), false, everySource, Tag{})
	r.endWrite(rest, true)
	r.Free(gap.Placement)
	s := r.store(4*stripeBytes-100, Normal)
	if r.Free(rest); !ok || len(s.runs) != 2 {
		r.t.Fatalf("the string lies in %d runs", len(s.runs))
	}
	return s
}

func TestAnyMLostDevicesReadBack(t *testing.T) {
	eachShape(t, func(t *testing.T, shape Shape, width int) {
		r := newRig(t, shape, width)
		s := r.storeInRuns(shape.Data * rowBytes)
		for lost := range choices(width, shape.Parity) {
			must(t, r.open(lost...))
			claimed := r.claim(s)
			must(t, errors.Join(r.readFrom(claimed, 0), r.readFrom(claimed, 1001)))
		}
		for lost := range choices(width, shape.Parity+1) {
			if err := r.open(lost...); err == nil || len(lost) < width && !errors.Is(err, ErrDataLoss) {
				t.Errorf("without %v: %v", lost, err)
			}
		}
	})
}

func TestDamageInAnyMColumnsIsRepaired(t *testing.T) {
	harms := map[string]func(*simdev.Device, int64){"flipped": (*simdev.Device).FlipBit, "unreadable": (*simdev.Device).Spoil}
	eachShape(t, func(t *testing.T, shape Shape, width int) {
		for name, harm := range harms {
			for n := 1; n <= shape.Parity; n++ {
				for columns := range choices(width, n) {
					t.Run(fmt.Sprint(name, columns), func(t *testing.T) { checkRepair(t, shape, columns, harm) })
				}
			}
		}
	})
}

func checkRepair(t *testing.T, shape Shape, columns []int, harm func(*simdev.Device, int64)) {
	r := newRig(t, shape, shape.Data+shape.Parity)
	s := r.storeInRuns(shape.Data * rowBytes)
	for _, offset := range []int{0, 1001} {
		for _, of := range s.runs {
			for _, column := range columns {
				for row := range of.rows.Len() {
					// The two passes damage different bytes, so that flips cannot cancel.
					harm(r.cellAt(of, column, row*rowBytes+2000+int64(offset)))
				}
			}
		}
		must(t, r.readFrom(s, offset))
		if !r.TryRead(s.Placement, 0, make([]byte, len(s.data)), pieces(s.data)) {
			t.Fatalf("reading from %d left damage on the devices", offset)
		}
	}
	for column := range shape.Data {
		d := s.runs[0].group.columns()[column].device
		status := r.Status().Devices[d.number]
		harmed := slices.Contains(columns, column)
		if harmed && (status.Repairs == 0 || status.ChecksumErrors+status.ReadErrors == 0) || status.State != Online {
			t.Errorf("column %d is reported as %+v", column, status)
		}
	}
}

func TestDamageBeyondParityIsAnError(t *testing.T) {
	eachShape(t, func(t *testing.T, shape Shape, width int) {
		r := newRig(t, shape, width)
		s := r.store(shape.Data*rowBytes, Normal)
		for column := range shape.Parity + 1 {
			d, at := r.cellAt(s.runs[0], column, int64(column))
			d.FlipBit(at)
		}
		before := r.counts().Writes
		if err := r.readFrom(s, 0); !errors.Is(err, ErrCorrupt) || r.counts().Writes != before {
			t.Errorf("got %v after %d writes", err, r.counts().Writes-before)
		}
		if r.TryRead(s.Placement, 0, make([]byte, len(s.data)), pieces(s.data)) {
			t.Error("TryRead passed damaged bytes")
		}
	})
}

func TestSilentDamageBesideALostDevice(t *testing.T) {
	r := newRig(t, Shape{3, 2}, 5)
	s := r.store(3*rowBytes, Normal)
	lost := s.runs[0].group.columns()[0].device
	d, at := r.cellAt(s.runs[0], 1, 7)
	d.FlipBit(at)
	must(t, r.open(lost.number))
	must(t, r.readFrom(r.claim(s), 0))
}

func TestHardenedSurvivesOneMore(t *testing.T) {
	for parity := range MaxParity + 1 {
		r := newRig(t, Shape{3, parity}, 3+parity)
		hardened, normal := r.store(50_000, Hardened), r.store(50_000, Normal)
		for lost := range choices(3+parity, parity+1) {
			var err error
			r.Pool, err = Open(r.members(lost...), OpenOptions{Force: true, Log: quiet})
			must(t, err)
			must(t, r.readFrom(r.claim(hardened), 0))
			if err := r.readFrom(r.claim(normal), 0); !errors.Is(err, ErrCorrupt) || r.Status().Health != HealthFailed {
				t.Errorf("normal data without %v: %v, and the pool is %s", lost, err, r.Status().Health)
			}
		}
	}
}

func TestHealthyBlockReadTouchesOneDevice(t *testing.T) {
	r := newRig(t, Shape{4, 2}, 7)
	s := r.store(64*rowBytes, Normal)
	for offset := 0; offset < len(s.data); offset += rowBytes {
		before := r.counts().Reads
		must(t, r.readFrom(stored{s.Placement, s.data[:offset+rowBytes]}, offset))
		if n := r.counts().Reads - before; n != 1 {
			t.Fatalf("the block at %d took %d reads", offset, n)
		}
	}
}
