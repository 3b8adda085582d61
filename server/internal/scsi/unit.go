package scsi

import (
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/slabd/slabd/server/internal/disk"
	"github.com/slabd/slabd/server/internal/ratelog"
)

// Units holds what all clients of a volume share, for every volume.
type Units struct {
	failures *ratelog.Log

	mu     sync.Mutex
	byUUID map[string]*unit
}

// NewUnits returns the state of a server that has just been powered on.
func NewUnits(log *slog.Logger) *Units {
	return &Units{failures: ratelog.New(log, slog.LevelError), byUUID: map[string]*unit{}}
}

type unit struct {
	uuid string
	naa  [16]byte
	// modes holds the changeable bits of the mode pages, and saved what they are
	// after a reset or a restart.
	modes, saved atomic.Uint32
	// changing lets one change of the reservations or the modes run at a time.
	changing sync.Mutex

	mu      sync.Mutex
	members map[*member]struct{}
	// reservations is replaced, never edited.
	reservations reservations
}

// level is how much a member is barred from, and for a command the lowest level
// at which it conflicts.
type level = uint32

const (
	barredFromNothing level = iota
	barredFromWrites
	barredFromReads
	barredByReserve // by RESERVE, which even TEST UNIT READY conflicts with
	neverBarred
)

// member is one path to a unit.
type member struct {
	unit *unit
	// initiator is the TransportID of a nexus, and name what it attached.
	// A fence has neither.
	initiator, name string

	barred     atomic.Uint32
	attentions atomic.Uint32
	// aborts counts the times that all of the member's commands were aborted.
	aborts  atomic.Uint32
	writing underWay
	// interrupt is that of its volume.
	interrupt func() (resume func())
}

func (us *Units) join(m *member, v disk.Volume) {
	uuid := v.UUID()
	m.interrupt = v.Interrupt
	us.mu.Lock()
	defer us.mu.Unlock()
	u := us.byUUID[uuid]
	if u == nil {
		u = &unit{uuid: uuid, naa: naaOf(uuid), members: map[*member]struct{}{}}
		u.saved.Store(decodeModes(v.Note(modesKey)))
		u.modes.Store(u.saved.Load())
		var err error
		if u.reservations, err = decodeReservations(v.Note(noteKey)); err != nil {
			// Letting everybody write could undo a cluster's fencing.
			u.reservations = reservations{kind: writeExclusive, persists: true}
			us.failures.Print("the volume's reservations cannot be read, so it refuses writes: register a key and clear them with sg_persist",
				slog.String("uuid", uuid), slog.Any("cause", err))
		}
		us.byUUID[uuid] = u
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	m.unit, u.members[m] = u, struct{}{}
	m.barred.Store(u.reservations.bars(m.initiator))
}

// leave forgets a unit that nobody uses, unless it has what the volume's notes
// lack. Such a unit stays until Tidy finds that its volume is gone.
func (us *Units) leave(m *member) {
	us.mu.Lock()
	defer us.mu.Unlock()
	u := m.unit
	u.mu.Lock()
	defer u.mu.Unlock()
	if _, joined := u.members[m]; !joined {
		return // its UUID may have a new unit by now
	}
	delete(u.members, m)
	if u.reservations.reserver == m {
		u.reservations.reserver = nil
		u.rebar()
	}
	stored := u.reservations.persists || len(u.reservations.registrations) == 0
	if len(u.members) == 0 && stored && u.modes.Load() == u.saved.Load() {
		delete(us.byUUID, u.uuid)
	}
}

// rebar brings the members' levels up to date, and lists those that may not
// write. The caller holds mu.
func (u *unit) rebar() (barred []*member) {
	for m := range u.members {
		to := u.reservations.bars(m.initiator)
		if m.barred.Store(to); to != barredFromNothing {
			barred = append(barred, m)
		}
	}
	return barred
}

func (u *unit) current() reservations {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.reservations
}

// nexuses lists the members that are not fences.
func (u *unit) nexuses() (all []*member) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for m := range u.members {
		if m.initiator != "" {
			all = append(all, m)
		}
	}
	return all
}
