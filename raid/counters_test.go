package raid

import (
	"testing"
	"time"
)

func TestCallsFallIntoBuckets(t *testing.T) {
	var c Calls
	for _, took := range []time.Duration{0, time.Millisecond, time.Millisecond + 1, time.Minute} {
		c.addTime(took)
	}
	within, timed := c.Histogram()
	if timed != 4 || within[25*time.Microsecond] != 1 || within[time.Millisecond] != 2 || within[10*time.Second] != 3 {
		t.Errorf("of %d calls: %v", timed, within)
	}
}
