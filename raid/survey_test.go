package raid

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
)

func TestDeviceThatWasAbsentIsStale(t *testing.T) {
	r := newRig(t, Shape{2, 1}, 3)
	r.restart("without d0", 0)
	must(t, r.open())
	r.wantState("without d0", "foo")
}

func TestOpeningWithoutStartLeavesNoDeviceStale(t *testing.T) {
	r := newRig(t, Shape{2, 1}, 3)
	must(t, r.open(0))
	must(t, r.open())
	r.wantState("created", "ooo")
}

func TestOldCopyOfADeviceIsStale(t *testing.T) {
	r := newRig(t, Shape{2, 1}, 3)
	old := r.disks[0].Clone()
	s := r.store(50_000, Normal)
	must(t, r.Commit([]byte("later")))
	r.disks[0] = old
	must(t, r.open())
	r.wantState("later", "foo")
	must(t, r.readFrom(r.claim(s), 0))
	wantError(t, r.open(1), "data would be lost", "d0 is failed (it is stale")
}

func TestHalvesOpenedAloneAreRefused(t *testing.T) {
	r := newRig(t, autoShape, 2)
	r.restart("first half", 1)
	r.restart("second half", 0)
	wantError(t, r.open(), "d0", "d1", "each used without the other")
	must(t, r.open(1))
	r.wantState("first half", "om")
}

// The record that one device got before the cut must not outrank the history
// that the other went on to, though its sequence is no lower.
func TestIncompleteRecordLosesToALaterStart(t *testing.T) {
	r := newRig(t, autoShape, 2)
	unwritten := r.disks[1].Clone()
	must(t, r.Commit([]byte("incomplete")))
	r.disks[1] = unwritten
	r.restart("went on", 0)
	must(t, r.open())
	r.wantState("went on", "fo")
}

func TestCreationCutShortIsRefused(t *testing.T) {
	members := smallest(SSD, 2)
	p, err := Create(members, autoShape, quiet)
	must(t, err)
	must(t, p.writeLabels(p.members()[0]))
	_, err = Open(members, OpenOptions{Log: quiet})
	wantError(t, err, "creation was cut short")
}

// cutDuring cuts the power at a call of write, and returns the payloads that
// may count afterwards.
func (r *rig) cutDuring(call int, write func([]byte) error, name byte, possible [][]byte) (_ [][]byte, finished bool) {
	payload := bytes.Repeat([]byte{name}, 5000) // Long enough to tear.
	r.machine.CutAfter(call)
	err := write(payload)
	finished = !r.machine.Off()
	r.machine.Reboot()
	if err == nil {
		possible = nil
	}
	return append(possible, payload), finished
}

func TestPowerCutsDuringCommitAndTheNextStart(t *testing.T) {
	// The devices that are absent at the Start that is cut, and at the one after.
	for _, c := range []struct {
		shape         Shape
		first, second []int
	}{
		{Shape{1, 0}, nil, nil},
		{Shape{1, 1}, nil, nil}, {Shape{1, 1}, []int{0}, nil}, {Shape{1, 1}, []int{1}, nil}, {Shape{1, 1}, nil, []int{0}},
		{Shape{2, 1}, []int{0}, nil}, {Shape{2, 1}, []int{2}, nil}, {Shape{2, 1}, nil, []int{0}},
		{Shape{2, 2}, []int{0}, []int{1}}, {Shape{2, 2}, []int{1}, []int{0}},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			skipIfShort(t, c.shape.Data > 1)
			for i, committed := 1, false; !committed; i++ {
				for j, started := 1, false; !started; j++ {
					committed, started = checkCuts(t, c.shape, i, j, c.first, c.second)
				}
			}
		})
	}
}

func checkCuts(t *testing.T, shape Shape, commitCall, startCall int, first, second []int) (committed, started bool) {
	r := seededRig(t, uint64(commitCall*100+startCall), shape, shape.Data+shape.Parity)
	s := r.store(10_000, Normal)
	possible := [][]byte{r.Payload()}
	reopen := func(absent []int) {
		if err := r.open(absent...); err != nil {
			t.Fatalf("cuts at %d and %d, without %v: %v", commitCall, startCall, absent, err)
		}
		if !slices.ContainsFunc(possible, func(b []byte) bool { return bytes.Equal(b, r.Payload()) }) {
			t.Fatalf("cuts at %d and %d, without %v: payload %.9q", commitCall, startCall, absent, r.Payload())
		}
		must(t, r.readFrom(r.claim(s), 0))
		for i, d := range r.Status().Devices {
			if d.State != Online && !slices.Contains(first, i) && !slices.Contains(second, i) {
				t.Fatalf("cuts at %d and %d cost a device: %+v", commitCall, startCall, d)
			}
		}
	}
	start := func(payload []byte) error { return r.Start(payload, false) }
	possible, committed = r.cutDuring(commitCall, r.Commit, 'a', possible)
	reopen(first)
	possible, started = r.cutDuring(startCall, start, 'b', possible)
	reopen(second)
	possible, _ = r.cutDuring(0, start, 'c', possible)
	reopen(nil)
	return committed, started
}
