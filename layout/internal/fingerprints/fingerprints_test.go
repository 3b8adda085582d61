package fingerprints

import (
	"testing"

	"github.com/slabd/slabd/layout/internal/pointer"
)

func slot(origin uint32, chunk, checksum uint64) pointer.Pointer {
	return pointer.Pointer{Kind: pointer.Block, ID: pointer.ID{Origin: origin, Number: chunk}, Slot: pointer.MaxSlots - 1, Value: checksum}
}

func TestFindsTheLatestSlotOfItsOwnOrigin(t *testing.T) {
	table := New(7, 1<<10)
	if got, ok := table.Find(0); ok {
		t.Fatalf("an empty table has %+v", got)
	}
	for _, p := range []pointer.Pointer{slot(7, 1, 0), slot(7, 2, 0), slot(8, 3, 0)} {
		table.Add(p)
	}
	if got, _ := table.Find(0); got != slot(7, 2, 0) {
		t.Fatalf("got %+v", got)
	}
}

func TestForgetsTheLeastRecentlyUsed(t *testing.T) {
	table := New(7, 0) // one bucket
	for checksum := range uint64(ways) {
		table.Add(slot(7, 1, checksum))
	}
	table.Find(0)
	table.Add(slot(7, 1, ways))
	for checksum := range uint64(ways + 1) {
		if _, ok := table.Find(checksum); ok != (checksum != 1) {
			t.Errorf("checksum %d: found is %v", checksum, ok)
		}
	}
}
