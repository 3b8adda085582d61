package raid

import (
	"testing"
	"testing/synctest"
	"time"
)

// seekingDevice takes a millisecond over each read.
type seekingDevice struct{ Device }

func (seekingDevice) TryRead([]byte, int64) bool { return false }

func (d seekingDevice) Read(p []byte, offset int64) error {
	time.Sleep(time.Millisecond)
	return d.Device.Read(p, offset)
}

func TestLongReadWaitsForItsColumnsAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, Shape{4, 1}, 5)
		s, members := r.store(256<<10, Normal), r.members()
		for i, m := range members {
			members[i].Device = seekingDevice{m.Device}
		}
		var err error
		r.Pool, err = Open(members, OpenOptions{Log: quiet})
		must(t, err)
		start := time.Now() // on the test's own clock
		must(t, r.readFrom(r.claim(s), 100))
		if took := time.Since(start); took != time.Millisecond {
			t.Fatalf("it took %v", took)
		}
	})
}

func TestReadErrorCostsRepairsInItsColumnAlone(t *testing.T) {
	const columnRows = 16
	r := newRig(t, Shape{4, 1}, 5)
	s := r.store(4*columnRows*rowBytes, Normal)
	for _, offset := range []int{0, 100} {
		disk, at := r.cellAt(s.runs[0], 1, rowBytes)
		disk.Spoil(at)
		before := r.counts()
		must(t, r.readFrom(s, offset))
		// A piece that is repaired reads one row, or two, from all five devices.
		most := int64(10 + 5*(columnRows+1)*(1+min(offset, 1)))
		if after := r.counts(); after.Reads-before.Reads > most || after.Writes-before.Writes != 1 {
			t.Errorf("from %d: %d reads and %d writes", offset, after.Reads-before.Reads, after.Writes-before.Writes)
		}
	}
}
