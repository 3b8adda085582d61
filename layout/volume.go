package layout

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/streams"
	"github.com/slabd/slabd/layout/internal/throttle"
	"github.com/slabd/slabd/layout/internal/tree"
)

// volumeRecord is what is stored of a volume, as JSON, after its root pointer.
type volumeRecord struct {
	Name        string    `json:"name"`
	UUID        string    `json:"uuid"`
	SizeBytes   int64     `json:"size_bytes"`
	SectorBytes int       `json:"sector_bytes"`
	Created     time.Time `json:"created"`
	// Deleted volumes are seen by nobody, and go when their trees are empty.
	Deleted bool `json:"deleted,omitempty"`

	// Of is, for a snapshot, its volume. It has no objectives but that volume's.
	Of        uint64 `json:"of,omitempty"`
	Scheduled bool   `json:"scheduled,omitempty"`

	Objectives Objectives `json:"objectives,omitzero"`
	// Region is where the volume's new extents go.
	Region uint32 `json:"region,omitempty"`
	// Unsettled counts the changes of objectives that its data has yet to follow.
	Unsettled int `json:"unsettled,omitempty"`
	// HeldUntil keeps its data on the tier to which the user has moved it.
	HeldUntil time.Time `json:"held_until,omitzero"`
	// Shares says that it may have data in common with another volume.
	Shares bool `json:"shares,omitempty"`
	// Origin is the snapshot that a clone was made from, which may be gone.
	Origin uint64 `json:"origin,omitempty"`
	// Source is the foreign source that it may have blocks on. Shadow is, for that
	// source's hidden shadow, the account that it was last filled for.
	Source   uint32            `json:"source,omitempty"`
	Shadow   uint32            `json:"shadow,omitempty"`
	Schedule Schedule          `json:"schedule,omitzero"`
	Notes    map[string][]byte `json:"notes,omitempty"`
}

// volume is a volume or a snapshot.
type volume struct {
	id      uint64
	record  volumeRecord
	encoded []byte // of record
	tree    tree.Tree
	// These four follow the record, for use without the lock.
	sizeBytes atomic.Int64
	dedups    atomic.Bool
	foreign   atomic.Bool
	throttle  throttle.Throttle

	parent        *volume   // of a snapshot
	snapshots     []*volume // oldest first
	snapshotNames map[string]*volume

	attached int
	// changes counts those to its tree and record.
	changes uint64
	// holds keeps the tree of a deleted volume whole, for a backup or a restore.
	holds int
	// busy keeps hosts off while the volume is being shrunk or deleted.
	busy      bool
	deleting  struct{ next, totalBytes int64 }
	upkeep    upkeep
	usage     measurement[Usage]
	footprint measurement[Footprint]

	// streams follows sequential reads, and readAt is the time of the last other one.
	streams *streams.Table
	readAt  chunkmap.Second
	// streamedBytes is how long its sequential writes have gone on.
	streamedBytes int64
	streamedAt    time.Time
	swept         sweepMark
	sweptAt       time.Time

	saved          []byte // the catalog's entry
	dirty, dropped bool
}

func (v *volume) name() string {
	if v.parent != nil {
		return v.parent.record.Name + "@" + v.record.Name
	}
	return v.record.Name
}

// title names the volume or snapshot in a message.
func (v *volume) title() string {
	if v.record.Of != 0 {
		return fmt.Sprintf("snapshot %q", v.name())
	}
	return fmt.Sprintf("volume %q", v.name())
}

// family is the volume, and then its snapshots.
func (v *volume) family() []*volume { return append([]*volume{v}, v.snapshots...) }

// saveVolume gives a volume a new record, and journals that.
func (p *Pool) saveVolume(id uint64, record volumeRecord) (*volume, error) {
	encoded, err := json.Marshal(record)
	if err != nil {
		return nil, err
	}
	unsettled := 0
	if v := p.volumes.byID[id]; v != nil {
		unsettled = v.record.Unsettled
	}
	v, err := p.volumes.put(id, encoded)
	if err != nil {
		return nil, err
	}
	p.journal.logVolume(v)
	if record.Unsettled > unsettled {
		p.startUpkeep(v)
	}
	return v, nil
}

// addVolume makes an empty volume or snapshot.
func (p *Pool) addVolume(record volumeRecord) (*volume, error) {
	if record.UUID == "" {
		record.UUID = newUUID()
	}
	if record.Created.IsZero() {
		record.Created = time.Now().UTC().Truncate(time.Second)
	}
	p.ids.volume++
	return p.saveVolume(p.ids.volume, record)
}

func newUUID() string {
	var b [16]byte
	rand.Read(b[:])
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80 // version 4
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}
