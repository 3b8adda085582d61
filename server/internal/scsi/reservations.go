package scsi

import (
	"fmt"
	"math"

	"github.com/slabd/slabd/internal/fields"
)

// kind is the type of a persistent reservation, or 0 for none.
type kind uint8

const (
	writeExclusive                 kind = 1
	exclusiveAccess                kind = 3
	writeExclusiveRegistrantsOnly  kind = 5
	exclusiveAccessRegistrantsOnly kind = 6
	writeExclusiveAllRegistrants   kind = 7
	exclusiveAccessAllRegistrants  kind = 8
)

func (k kind) valid() bool {
	return k == writeExclusive || k == exclusiveAccess || k.admitsRegistrants() && k <= exclusiveAccessAllRegistrants
}
func (k kind) admitsRegistrants() bool { return k >= writeExclusiveRegistrantsOnly }
func (k kind) heldByAll() bool         { return k >= writeExclusiveAllRegistrants }

func (k kind) barsReads() bool {
	return k == exclusiveAccess || k == exclusiveAccessRegistrantsOnly || k == exclusiveAccessAllRegistrants
}

const (
	// These bounds keep the note under 32 KiB.
	maxRegistrations = 120
	maxIDBytes       = 252

	noteKey     = "reservations"
	noteVersion = 1
)

// registration belongs to an initiator port, since a unit has one target port.
type registration struct {
	initiator string
	key       uint64
	allPorts  bool
}

// reservations is the state of both kinds of reservation.
type reservations struct {
	// reserver is the nexus that holds a RESERVE, which excludes all the rest.
	reserver *member

	generation    uint32
	registrations []registration
	kind          kind
	holder        string // unless all registrants hold it
	persists      bool   // APTPL
}

// keyOf returns 0 for an initiator that is not registered.
func (r *reservations) keyOf(initiator string) uint64 {
	for _, each := range r.registrations {
		if each.initiator == initiator {
			return each.key
		}
	}
	return 0
}

func (r *reservations) heldBy(initiator string) bool {
	return r.kind != 0 && r.keyOf(initiator) != 0 && (r.kind.heldByAll() || r.holder == initiator)
}

// admits reports whether there is a persistent reservation that lets an initiator in.
func (r *reservations) admits(initiator string) bool {
	return r.heldBy(initiator) || r.kind.admitsRegistrants() && r.keyOf(initiator) != 0
}

func (r *reservations) bars(initiator string) level {
	switch {
	case r.reserver != nil && r.reserver.initiator != initiator:
		return barredByReserve
	case r.kind == 0 || r.admits(initiator):
		return barredFromNothing
	case r.kind.barsReads():
		return barredFromReads
	}
	return barredFromWrites
}

// encode makes the volume's note, which is empty without APTPL. In the terms of
// package fields:
//
//	version, kind     integers
//	holder            a string: its TransportID, if one initiator holds it
//	count             an integer, and for each registration:
//	  initiator       a string: its TransportID
//	  key             a word
//	  all ports       a truth value
func (r *reservations) encode() []byte {
	if !r.persists {
		return nil
	}
	b := fields.AppendInt(fields.AppendInt(nil, noteVersion), r.kind)
	b = fields.AppendInt(fields.AppendBytes(b, []byte(r.holder)), len(r.registrations))
	for _, each := range r.registrations {
		b = fields.AppendBool(fields.AppendWord(fields.AppendBytes(b, []byte(each.initiator)), each.key), each.allPorts)
	}
	return b
}

func decodeReservations(note []byte) (reservations, error) {
	if len(note) == 0 {
		return reservations{}, nil
	}
	in := fields.NewReader(note)
	if version := in.Uint(); version != noteVersion {
		return reservations{}, fmt.Errorf("they have format version %d, and this slabd knows only %d", version, noteVersion)
	}
	r := reservations{persists: true, kind: kind(in.UpTo(math.MaxUint8)), holder: string(in.Bytes())}
	for range in.UpTo(maxRegistrations) {
		each := registration{string(in.Bytes()), in.Word(), in.Bool()}
		if each.initiator == "" || each.key == 0 {
			in.Fail()
		}
		r.registrations = append(r.registrations, each)
	}
	if r.kind != 0 && !r.kind.valid() || in.Len() > 0 {
		in.Fail()
	}
	return r, in.Err()
}
