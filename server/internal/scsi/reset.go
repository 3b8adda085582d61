package scsi

// Reach is how far a task management function goes.
type Reach uint8

const (
	// AllCommands aborts the commands of every nexus to the unit.
	AllCommands Reach = iota
	// WholeUnit also ends a RESERVE, and restores the saved mode pages.
	WholeUnit
	// WholeTarget differs only in its unit attention: a target has one unit.
	WholeTarget
)

// Reset aborts the commands that have started, and returns once none of them can
// write. A spectator's reset reaches only its own nexus.
func (n *Nexus) Reset(reach Reach) {
	u, all := n.unit, []*member{&n.member}
	if !n.spectator {
		all = u.nexuses()
	}
	for _, m := range all {
		m.aborts.Add(1)
		m.attentions.Or([...]attention{WholeUnit: unitWasReset, WholeTarget: targetWasReset}[reach])
	}
	settleAll(all)
	if reach != AllCommands && !n.spectator {
		u.modes.Store(u.saved.Load())
		u.mu.Lock()
		defer u.mu.Unlock()
		u.reservations.reserver = nil
		u.rebar()
	}
}

// Interrupt aborts the nexus's changes that wait for a rate limit, until resume
// is called. It is for a transport that waits for its own commands before Reset.
func (n *Nexus) Interrupt() (resume func()) { return n.interrupt() }

// Reaches reports whether a reset through n reaches the other nexus.
func (n *Nexus) Reaches(other *Nexus) bool { return n == other || n.unit == other.unit && !n.spectator }
