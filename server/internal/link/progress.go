package link

import "sync/atomic"

// ChecksPerStall is how often a watchdog looks within the time that it allows.
const ChecksPerStall = 8

// Progress shows the watchdog whether one call on a socket is taking long.
// Unlike a deadline, it costs no clock and no timer for each call.
type Progress struct {
	steps atomic.Uint64 // odd during a call

	// The watchdog's own.
	seen   uint64
	checks int
}

// Step marks the start of a call, and its end.
func (p *Progress) Step() { p.steps.Add(1) }

// Stalled reports whether one step has lasted through ChecksPerStall calls, with the
// connection in debt to the pool all the while.
func (p *Progress) Stalled(inDebt bool) bool {
	steps := p.steps.Load()
	if inDebt && steps%2 == 1 && steps == p.seen {
		p.checks++
	} else {
		p.seen, p.checks = steps, 0
	}
	return p.checks == ChecksPerStall
}
