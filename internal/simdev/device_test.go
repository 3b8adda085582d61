package simdev

import (
	"bytes"
	"errors"
	"syscall"
	"testing"
)

func filled(b byte) []byte { return bytes.Repeat([]byte{b}, pageBytes) }

// afterCut syncs a page of 1, overwrites it with 2 and 3, and cuts the power.
// It returns the value of each sector.
func afterCut(t *testing.T, seed uint64) (sectors []byte) {
	m := NewMachine(seed)
	d, page := m.NewDevice(pageBytes), filled(0)
	err := errors.Join(d.Write(filled(1), 0), d.Sync(), d.Write(filled(2), 0), d.Write(filled(3), 0))
	m.Reboot()
	if err = errors.Join(err, d.Read(page, 0)); err != nil {
		t.Fatal(err)
	}
	for i := 0; i < pageBytes; i += sectorBytes {
		if page[i] == 0 || bytes.Count(page[i:][:sectorBytes], page[i:][:1]) != sectorBytes {
			t.Fatalf("seed %d: the sector at %d holds nothing that was written", seed, i)
		}
		sectors = append(sectors, page[i])
	}
	return sectors
}

func TestPowerCutLosesKeepsAndTears(t *testing.T) {
	const torn = 0
	outcomes := map[byte]int{}
	for seed := range uint64(200) {
		sectors := afterCut(t, seed)
		if !bytes.Equal(sectors, afterCut(t, seed)) {
			t.Fatalf("seed %d does not repeat", seed)
		}
		if bytes.Count(sectors, sectors[:1]) < len(sectors) {
			sectors[0] = torn
		}
		outcomes[sectors[0]]++
	}
	if len(outcomes) != 4 {
		t.Errorf("only these outcomes: %v", outcomes)
	}
}

func TestCutAfterCountsChangingCalls(t *testing.T) {
	m := NewMachine(1)
	d := m.NewDevice(pageBytes)
	m.CutAfter(3)
	if err := errors.Join(d.Write(filled(1), 0), d.Read(filled(0), 0), d.Sync()); err != nil || m.Off() {
		t.Fatalf("cut too early: %v", err)
	}
	for i, err := range []error{d.Write(filled(2), 0), d.Read(filled(0), 0), d.Sync(), d.Allocate(0, 1), d.Discard(0, 1)} {
		if !errors.Is(err, ErrOff) {
			t.Errorf("call %d after the cut: %v", i, err)
		}
	}
}

func TestFailedSyncIsReportedOnce(t *testing.T) {
	d := NewMachine(1).NewDevice(pageBytes)
	d.SetFaults(Faults{FailNextSync: true})
	if first, second := d.Sync(), d.Sync(); !errors.Is(first, syscall.EIO) || second != nil {
		t.Errorf("got %v, then %v", first, second)
	}
}

func TestSpoiledPageNeedsAWholeWrite(t *testing.T) {
	d := NewMachine(1).NewDevice(pageBytes)
	d.Spoil(100)
	for _, n := range []int{sectorBytes, pageBytes} {
		if err := errors.Join(d.Write(filled(1)[:n], 0), d.Read(filled(0), 0)); (err == nil) != (n == pageBytes) {
			t.Errorf("after writing %d bytes: %v", n, err)
		}
	}
}

func TestDevicesShareTheRoomOfTheirMachine(t *testing.T) {
	m := NewMachine(1)
	a, b := m.NewDevice(pageBytes), m.NewDevice(pageBytes)
	m.LimitRoom(pageBytes)
	if err := errors.Join(a.Allocate(0, pageBytes), a.Write(filled(1), 0)); err != nil {
		t.Fatal(err)
	}
	if err := b.Write(filled(1), 0); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("with no room: %v", err)
	}
	if err := errors.Join(a.Discard(0, pageBytes), b.Write(filled(1), 0)); err != nil || a.AllocatedBytes() != 0 {
		t.Errorf("after a discard: %v", err)
	}
}
