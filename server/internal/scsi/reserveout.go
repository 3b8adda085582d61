package scsi

// The service actions of PERSISTENT RESERVE OUT.
const (
	register = iota
	reserve
	release
	clearAll
	preempt
	preemptAndAbort
	registerIgnoringKey
	registerAndMove
)

// request is a PERSISTENT RESERVE OUT.
type request struct {
	action         uint16
	kind           kind
	key, actionKey uint64
	// others are the initiators that its list names.
	others                         []string
	persists, allPorts, unregister bool
}

const requestBytes = 24

func (c *Command) parseRequest(list []byte) (q request, err error) {
	q = request{action: c.op.action(), kind: kind(c.cdb[2])} // a scope makes it invalid
	if (q.action == reserve || q.action == preempt || q.action == preemptAndAbort) && !q.kind.valid() {
		return q, badCDB(2)
	}
	if len(list) < requestBytes {
		return q, check(listLengthError)
	}
	q.key, q.actionKey = be.Uint64(list), be.Uint64(list[8:])
	if q.action == registerAndMove {
		q.persists, q.unregister = list[17]&1 != 0, list[17]&2 != 0
		if be.Uint16(list[18:]) != relativePort {
			return q, badList(18)
		}
		if q.others, err = c.parseInitiators(list, 20); err == nil && len(q.others) != 1 {
			err = badList(20)
		}
		return q, err
	}
	q.persists, q.allPorts = list[20]&1 != 0, list[20]&4 != 0
	switch namesOthers := list[20]&8 != 0; {
	case namesOthers && q.action != register:
		err = badList(20)
	case namesOthers:
		q.others, err = c.parseInitiators(list, requestBytes)
	case len(list) != requestBytes:
		err = check(listLengthError)
	}
	return q, err
}

// parseInitiators reads a length, and then TransportIDs.
func (c *Command) parseInitiators(list []byte, at int) (initiators []string, err error) {
	if len(list) < at+4 || int(be.Uint32(list[at:])) != len(list)-at-4 {
		return nil, check(listLengthError)
	}
	for at += 4; at < len(list); {
		initiator, length := c.nexus.path.ParseID(list[at:])
		if length == 0 || len(initiator) > maxIDBytes {
			return nil, badList(at)
		}
		initiators, at = append(initiators, initiator), at+length
	}
	return initiators, nil
}

func (c *Command) reserveOut(list []byte) error {
	q, err := c.parseRequest(list)
	if err != nil {
		return err
	}
	return c.changeReservations(func(d *change) error {
		own, registers := d.keyOf(d.by), q.action == register || q.action == registerIgnoringKey
		if d.reserver != nil || q.key != own && q.action != registerIgnoringKey || own == 0 && !registers {
			return errConflict
		}
		switch q.action {
		case reserve:
			return d.reserve(q)
		case release:
			return d.release(q)
		}
		d.generation++
		switch q.action {
		case clearAll:
			d.tellOthers(reservationPreempted)
			d.registrations, d.kind, d.holder = nil, 0, ""
			return nil
		case preempt, preemptAndAbort:
			return d.preempt(q)
		case registerAndMove:
			return d.move(q)
		}
		return d.register(q)
	})
}
