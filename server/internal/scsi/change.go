package scsi

import (
	"bytes"
	"slices"
)

// change is a draft of a unit's reservations, made for one initiator.
type change struct {
	reservations
	by string
	// attentions and aborted are what it means for initiators, once it counts.
	attentions map[string]attention
	aborted    map[string]bool
}

// changeReservations applies edit, durably if APTPL asks for that, and returns
// once nothing that is shut out can write. If edit fails, nothing has changed.
func (c *Command) changeReservations(edit func(*change) error) error {
	if c.nexus.spectator {
		return check(writeProtected)
	}
	shutOut, err := c.publish(edit)
	settleAll(shutOut)
	return err
}

func (c *Command) publish(edit func(*change) error) (shutOut []*member, err error) {
	n, u := c.nexus, c.nexus.unit
	u.changing.Lock()
	defer u.changing.Unlock()
	before := u.current()
	draft := change{before, n.initiator, map[string]attention{}, map[string]bool{}}
	draft.registrations = slices.Clone(before.registrations)
	if err := edit(&draft); err != nil {
		return nil, err
	}
	if note := draft.encode(); !bytes.Equal(note, before.encode()) {
		if err := n.volume.SetNote(noteKey, note); err != nil {
			return nil, err
		}
	}

	u.mu.Lock()
	defer u.mu.Unlock()
	if draft.reserver == before.reserver {
		draft.reserver = u.reservations.reserver // a reset or a logout may have ended it meanwhile
	}
	u.reservations = draft.reservations
	for m := range u.members {
		m.attentions.Or(draft.attentions[m.initiator])
		if draft.aborted[m.initiator] {
			m.aborts.Add(1)
			shutOut = append(shutOut, m)
		}
	}
	return append(shutOut, u.rebar()...), nil
}

// tellOthers raises a unit attention for every other registrant.
func (d *change) tellOthers(what attention) {
	for _, each := range d.registrations {
		if each.initiator != d.by {
			d.attentions[each.initiator] |= what
		}
	}
}
