// Package simdev is a device in memory that misbehaves as real ones do. It
// loses, reorders and tears what was not synced when its power is cut, and on
// request flips bits, misdirects writes, and fails reads, writes and syncs.
// Given the same seed and the same calls, it does the same.
package simdev

import (
	"errors"
	"math/rand/v2"
	"sync"
)

// ErrOff is what every call returns while the power is off.
var ErrOff = errors.New("the power is off")

// Machine is the power supply and the host file system of some devices.
type Machine struct {
	mu      sync.Mutex
	random  *rand.Rand
	devices []*Device
	off     bool
	// fuse is the number of changing calls until the power fails, or 0.
	fuse int
	// roomPages is how many more pages the devices may allocate, if limited.
	roomPages int64
	limited   bool

	// BeforeIO, if set, is called before each read, write and sync, with no lock held.
	BeforeIO func()
	// SkipSync, if set, says whether a sync should report success and do nothing.
	SkipSync func() bool
}

// NewMachine returns a machine with no devices.
func NewMachine(seed uint64) *Machine {
	return &Machine{random: rand.New(rand.NewPCG(seed, 0))}
}

// CutAfter makes the power fail during the nth changing call from now. 0 cancels that.
func (m *Machine) CutAfter(n int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.fuse = n
}

// Off reports whether the power has failed.
func (m *Machine) Off() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.off
}

// Step counts a changing call of something else on the same supply, and fails if it is off.
func (m *Machine) Step() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.step()
}

func (m *Machine) step() error {
	if m.fuse > 0 {
		m.fuse--
		m.off = m.off || m.fuse == 0
	}
	if m.off {
		return ErrOff
	}
	return nil
}

// Reboot cuts the power if it is on, settles the fate of all that was not
// synced, and turns it on again.
func (m *Machine) Reboot() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, d := range m.devices {
		d.loseCache()
	}
	m.off, m.fuse = false, 0
}

// LimitRoom lets the devices allocate this many more bytes; a negative number lifts the limit.
func (m *Machine) LimitRoom(bytes int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.roomPages, m.limited = bytes/pageBytes, bytes >= 0
}

func (m *Machine) beforeIO() {
	if m.BeforeIO != nil {
		m.BeforeIO()
	}
}
