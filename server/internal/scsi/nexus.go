package scsi

import (
	"strings"
	"sync"
	"sync/atomic"

	"github.com/slabd/slabd/server/internal/disk"
)

// Path is what a transport knows of a nexus.
type Path struct {
	// Initiator is the TransportID of the initiator port, in the one form that
	// ParseID gives it.
	Initiator string
	// ParseID reads the TransportID at the start of b, and returns its length
	// there, or 0 if it names no initiator port.
	ParseID func(b []byte) (initiator string, length int)
	// Device and Port are the SCSI names of the target.
	Device, Port string
	// Protocol and Version are the transport's identifier and version descriptor.
	Protocol byte
	Version  uint16

	Gate   disk.Gate
	Client disk.Client
}

// Nexus is one initiator port's path to a volume, which is its LUN 0.
type Nexus struct {
	member
	units *Units
	path  Path

	// using is held, shared, across every call to the volume.
	using       sync.RWMutex
	volume      disk.Volume
	gone        atomic.Bool
	close       func() error
	sectorBytes int64
	// spectator says that others may write the volume and this client may not.
	// It cannot reserve, reset or reconfigure the unit either.
	spectator bool

	copies copyResults
}

// Attach opens a nexus to a volume, or fails as the gate does. If the volume is
// removed, the nexus stays, with no LUN. If the client loses its access, revoked
// is called too, and must not block.
func (us *Units) Attach(path Path, name string, revoked func()) (*Nexus, error) {
	n := &Nexus{member: member{initiator: path.Initiator, name: name}, units: us, path: path}
	n.attentions.Store(wasReset)
	n.close = sync.OnceValue(n.detach)
	n.using.Lock() // against an event that comes at once
	defer n.using.Unlock()
	v, err := path.Gate.Attach(path.Client, name, func(event disk.Event) {
		if event == disk.Resized {
			n.attentions.Or(capacityChanged)
			return
		}
		n.attentions.Store(unitsChanged)
		n.gone.Store(true)
		go func() { _ = n.Close() }() // whose result the transport's own call gets
		if event == disk.Revoked {
			revoked()
		}
	})
	if err != nil {
		return nil, err
	}
	n.volume, n.sectorBytes = v, int64(v.SectorBytes())
	n.spectator = v.ReadOnly() && !strings.Contains(name, "@")
	us.join(&n.member, v)
	return n, nil
}

// Close waits for the commands that are running, gives up a RESERVE, and closes
// the volume.
func (n *Nexus) Close() error { return n.close() }

func (n *Nexus) detach() error {
	n.gone.Store(true)
	n.using.Lock()
	defer n.using.Unlock()
	if n.volume == nil {
		return nil
	}
	n.units.leave(&n.member)
	return n.volume.Close()
}

// enter reports whether the volume is there, and if so keeps it until exit.
func (n *Nexus) enter() bool {
	if !n.using.TryRLock() {
		return false
	}
	if n.gone.Load() {
		n.using.RUnlock()
		return false
	}
	return true
}

func (n *Nexus) exit() { n.using.RUnlock() }

func (n *Nexus) sectors() uint64 { return uint64(n.volume.Size() / n.sectorBytes) }

// span converts sectors to bytes, if they lie within the volume.
func (n *Nexus) span(lba, count uint64) (offset, length int64, ok bool) {
	all := n.sectors()
	return int64(lba) * n.sectorBytes, int64(count) * n.sectorBytes, lba <= all && count <= all-lba
}

// HasUnit reports whether there is a logical unit at a LUN.
func (n *Nexus) HasUnit(lun uint64) bool { return lun == 0 && !n.gone.Load() }
