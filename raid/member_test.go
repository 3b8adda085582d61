package raid

import (
	"errors"
	"testing"

	"github.com/slabd/slabd/internal/simdev"
)

func TestDegradedWritesNarrowDataAndKeepParity(t *testing.T) {
	r := newRig(t, Shape{3, 2}, 5)
	var absent []int
	for i, want := range []Shape{{2, 2}, {1, 2}, {1, 1}, {1, 0}} {
		absent = append(absent, i)
		r.restart("degraded", absent...)
		s := r.store(50_000, Normal)
		must(t, r.readFrom(s, 0))
		if g := s.runs[0].group; (Shape{g.data, g.margin()}) != want {
			t.Errorf("without %v: wrote %d+%d, want %v", absent, g.data, g.margin(), want)
		}
		r.Free(s.Placement)
		must(t, r.Commit(nil))
	}
}

func TestOnlyCopyIsNotMovedWhileADeviceIsOut(t *testing.T) {
	r := newRig(t, Shape{1, 2}, 3)
	r.restart("alone", 0, 2)
	r.store(int(r.Space(SSD).FreeBytes), Normal)
	for i, wantMove := range []bool{false, true} {
		must(t, r.Readmit(r.members()[2*i], true))
		if moves := r.nextRefill(0) != nil; moves != wantMove {
			t.Errorf("with %d devices back, a slice moves: %v", i+1, moves)
		}
	}
}

func TestDeviceThatFailsIsStaleForGood(t *testing.T) {
	for _, faults := range []simdev.Faults{{FailWrites: true}, {FailNextSync: true}} {
		r := newRig(t, Shape{2, 1}, 3)
		r.disks[1].SetFaults(faults)
		s := r.store(50_000, Normal)
		r.disks[1].SetFaults(simdev.Faults{})
		before := r.disks[1].Counts()
		r.store(50_000, Normal)
		if after := r.disks[1].Counts(); after != before {
			t.Errorf("%+v: the failed device was used again", faults)
		}
		r.machine.Reboot()
		must(t, r.open())
		r.wantState("created", "ofo")
		must(t, r.readFrom(r.claim(s), 0))
	}
}

func TestFailureBeyondParityHaltsAndLosesNothing(t *testing.T) {
	r := newRig(t, Shape{2, 1}, 3)
	s := r.store(50_000, Normal)
	for _, d := range r.disks[:2] {
		d.SetFaults(simdev.Faults{FailWrites: true})
	}
	if _, err := r.Write(SSD, s.data, Normal, Tag{}); err == nil || !errors.Is(r.Commit(nil), err) {
		t.Fatalf("the pool went on: %v", err)
	}
	must(t, r.readFrom(s, 0))
	r.machine.Reboot()
	must(t, r.open())
	r.wantState("created", "ooo")
	must(t, r.readFrom(r.claim(s), 0))
}
