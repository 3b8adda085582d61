package scsi

import "math/bits"

// attention is a set of unit attentions. The lowest is reported first.
type attention = uint32

const (
	wasReset attention = 1 << iota
	targetWasReset
	unitWasReset
	unitsChanged
	capacityChanged
	modesChanged
	reservationPreempted
	reservationReleased
	registrationPreempted
)

var attentionCodes = [...]Code{
	0x06_29_00, 0x06_29_02, 0x06_29_03, 0x06_3f_0e, 0x06_2a_09, 0x06_2a_01, 0x06_2a_03, 0x06_2a_04, 0x06_2a_05,
}

// takeAttention removes the first unit attention, if there is one.
func (n *Nexus) takeAttention() (Code, bool) {
	for {
		pending := n.attentions.Load()
		if pending == 0 {
			return 0, false
		}
		if n.attentions.CompareAndSwap(pending, pending&(pending-1)) {
			return attentionCodes[bits.TrailingZeros32(pending)], true
		}
	}
}

func (c *Command) requestSense([]byte) error {
	var report outcome
	if c.absent {
		report.code = noSuchUnit
	} else {
		report.code, _ = c.nexus.takeAttention()
	}
	return c.reply(report.appendSense(nil, c.cdb[1]&1 != 0))
}
