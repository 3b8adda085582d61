package scsi

// The service actions of PERSISTENT RESERVE IN.
const (
	readKeys = iota
	readReservation
	reportCapabilities
	readFullStatus
)

func (c *Command) reserveIn([]byte) error {
	r := c.nexus.unit.current()
	if r.reserver != nil {
		return errConflict
	}
	b := be.AppendUint64(nil, uint64(r.generation)<<32)
	switch c.op.action() {
	case readKeys:
		for _, each := range r.registrations {
			b = be.AppendUint64(b, each.key)
		}
	case readReservation:
		if r.kind != 0 {
			b = append(be.AppendUint64(b, r.keyOf(r.holder)), 0, 0, 0, 0, 0, byte(r.kind), 0, 0)
		}
	case reportCapabilities:
		// CRH, SIP_C, ATP_C, PTPL_C; TMV, and which commands pass; all six types.
		return c.reply([]byte{0, 8, 0x1d, 0xb0 | bit(r.persists, 0), 0xea, 0x01, 0, 0})
	case readFullStatus:
		for _, each := range r.registrations {
			holds := r.heldBy(each.initiator)
			b = append(be.AppendUint64(b, each.key), 0, 0, 0, 0, bit(each.allPorts, 1)|bit(holds, 0), byte(r.kind)*bit(holds, 0))
			b = be.AppendUint32(append(b, 0, 0, 0, 0, 0, relativePort), uint32(len(each.initiator)))
			b = append(b, each.initiator...)
		}
	}
	be.PutUint32(b[4:], uint32(len(b)-8))
	return c.reply(b)
}
