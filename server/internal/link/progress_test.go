package link

import "testing"

func TestProgressOrRepaymentRestartsTheCount(t *testing.T) {
	var p Progress
	checks := func(n int, inDebt bool) (stalled bool) {
		for range n {
			stalled = p.Stalled(inDebt) || stalled
		}
		return stalled
	}
	if checks(3*ChecksPerStall, true) {
		t.Error("stalled outside a call")
	}
	for range 3 {
		p.Step()
		if checks(ChecksPerStall, true) {
			t.Error("stalled in spite of progress")
		}
		p.Step()
	}
	p.Step()
	if checks(3*ChecksPerStall, false) || checks(ChecksPerStall-1, true) || !checks(1, true) {
		t.Error("the count did not run from the start of the debt")
	}
}
