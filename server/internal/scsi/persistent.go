package scsi

import "slices"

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
