package scsi

import "slices"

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

func (d *change) register(q request) error {
	registered := d.keyOf(d.by) != 0
	switch {
	case registered && len(q.others) > 0:
		return badList(20)
	case q.actionKey == 0 && !registered:
		return nil
	case q.actionKey == 0:
		d.persists = q.persists
		d.unregister()
		return nil
	}
	d.persists = q.persists
	for i, initiator := range append([]string{d.by}, q.others...) {
		if i > 0 && d.keyOf(initiator) != 0 {
			return badList(requestBytes + 4)
		}
		if err := d.setKey(registration{initiator, q.actionKey, q.allPorts}); err != nil {
			return err
		}
	}
	return nil
}

func (d *change) setKey(to registration) error {
	if i := slices.IndexFunc(d.registrations, func(r registration) bool { return r.initiator == to.initiator }); i >= 0 {
		d.registrations[i].key = to.key
		return nil
	}
	if len(d.registrations) == maxRegistrations {
		return check(noRoomToRegister)
	}
	d.registrations = append(d.registrations, to)
	return nil
}

func (d *change) unregister() {
	d.registrations = slices.DeleteFunc(d.registrations, func(r registration) bool { return r.initiator == d.by })
	if d.holder == d.by || d.kind.heldByAll() && len(d.registrations) == 0 {
		d.drop()
	}
}

// drop ends the reservation, and tells those whom it admitted.
func (d *change) drop() {
	if d.kind.admitsRegistrants() {
		d.tellOthers(reservationReleased)
	}
	d.kind, d.holder = 0, ""
}

func (d *change) take(k kind, holder string) {
	if d.kind, d.holder = k, holder; k.heldByAll() {
		d.holder = ""
	}
}

func (d *change) reserve(q request) error {
	if d.kind != 0 && (d.kind != q.kind || !d.heldBy(d.by)) {
		return errConflict
	}
	d.take(q.kind, d.by)
	return nil
}

func (d *change) release(q request) error {
	if !d.heldBy(d.by) {
		return nil
	}
	if q.kind != d.kind {
		return check(invalidRelease)
	}
	d.drop()
	return nil
}

// preempt removes the registrations with a key, and takes the reservation if
// that is the holder's key. Where all registrants hold it, 0 stands for them all.
func (d *change) preempt(q request) error {
	everyone := q.actionKey == 0
	if everyone && !d.kind.heldByAll() {
		return badList(8)
	}
	takesOver := everyone || d.kind != 0 && d.keyOf(d.holder) == q.actionKey
	matches := func(r registration) bool { return everyone || r.key == q.actionKey }
	if !slices.ContainsFunc(d.registrations, matches) {
		return errConflict
	}
	d.registrations = slices.DeleteFunc(d.registrations, func(r registration) bool {
		if r.initiator == d.by || !matches(r) {
			return matches(r) && !takesOver
		}
		d.attentions[r.initiator] |= registrationPreempted
		d.aborted[r.initiator] = q.action == preemptAndAbort
		return true
	})
	switch {
	case takesOver:
		if d.kind != q.kind {
			d.tellOthers(reservationReleased)
		}
		d.take(q.kind, d.by)
	case len(d.registrations) == 0:
		d.drop()
	}
	return nil
}

func (d *change) move(q request) error {
	to := q.others[0]
	switch {
	case !d.heldBy(d.by) || d.kind.heldByAll():
		return errConflict
	case q.actionKey == 0:
		return badList(8)
	case to == d.by:
		return badList(requestBytes)
	}
	d.holder, d.persists = to, q.persists
	if q.unregister {
		d.unregister()
	}
	return d.setKey(registration{initiator: to, key: q.actionKey})
}
