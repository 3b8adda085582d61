package layout

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/slabd/slabd/internal/turn"
)

const (
	sourceNotePrefix = "source/"
	maxSources       = 1024
	maxAddressBytes  = 16 << 10
)

var errNotConnected = errors.New("its source is not connected")

// sourceRecord is what is stored of a source, as JSON in a note of the pool.
type sourceRecord struct {
	// ID is that of the volume that was made of it.
	ID          uint32 `json:"id"`
	Address     []byte `json:"address"`
	SizeBytes   int64  `json:"size_bytes"`
	SectorBytes int    `json:"sector_bytes"`
	InPlace     bool   `json:"in_place,omitempty"`
	Migrating   bool   `json:"migrating,omitempty"`
	// Replaced says that the LUN may not be the one that its shadow was copied from.
	Replaced bool `json:"replaced,omitempty"`
	// MigrateRate is in bytes a second, or 0.
	MigrateRate int64 `json:"migrate_rate,omitempty"`
}

// foreignSource is a LUN that volumes lie over.
//
// A foreign pointer stands for what the LUN has now at the pointer's own place.
// That stays true because, before a block of the LUN is overwritten, every tree
// that points at it is given a native copy instead. So a snapshot needs no list
// of exceptions, and its old blocks are ordinary slots, which are shared, tiered
// and freed like any other.
//
// It is guarded by Pool.mu, but for its size, which never changes.
type foreignSource struct {
	sourceRecord
	lun LUN
	// turn is held for one batch of destaging or migrating.
	turn turn.Turn
	// paused counts the backups for which the LUN and the foreign pointers must stay as they are.
	paused int
	// readers is those who have looked up a foreign pointer since it was last replaced.
	readers *sync.WaitGroup
	// destages counts the times that blocks have become foreign again.
	destages      uint64
	destagedBytes int64

	// destageAt and migrateAt are the blocks that those go on from.
	destageAt, migrateAt int64
	retryAt              time.Time
	// problem is why the last of either failed.
	problem error
	// seenChanges is the volume's at quietSince, and cleanChanges when a pass last began.
	seenChanges, cleanChanges uint64
	quietSince, dirtySince    time.Time
}

func newSource(record sourceRecord) *foreignSource {
	return &foreignSource{sourceRecord: record, turn: turn.New(), readers: new(sync.WaitGroup)}
}

func (s *foreignSource) blocks() int64 { return (s.SizeBytes + blockBytes - 1) / blockBytes }

func (s *foreignSource) noteKey() string { return fmt.Sprint(sourceNotePrefix, s.ID) }

// loadSources reads the sources from the notes, as the journal has left those.
func (p *Pool) loadSources() error {
	p.sources = map[uint32]*foreignSource{}
	for key, note := range p.notes.values {
		if strings.HasPrefix(key, sourceNotePrefix) {
			var record sourceRecord
			if err := json.Unmarshal(note, &record); err != nil {
				return fmt.Errorf("%s: %w", key, err)
			}
			p.sources[record.ID] = newSource(record)
		}
	}
	return nil
}

func (p *Pool) saveSource(s *foreignSource) error {
	note, err := json.Marshal(s.sourceRecord)
	if err == nil {
		p.saveNote(s.noteKey(), note)
	}
	return err
}

func (p *Pool) sourcesInOrder() []*foreignSource {
	return slices.SortedFunc(maps.Values(p.sources), func(a, b *foreignSource) int { return cmp.Compare(a.ID, b.ID) })
}

// SourceInfo describes a source.
type SourceInfo struct {
	ID                 uint32
	Address            []byte
	SizeBytes          int64
	InPlace, Migrating bool
	// Volume is the one that was made of it, unless that has been deleted.
	Volume string
	// Dependents is the other volumes, and the snapshots, that may have blocks on it.
	Dependents []string
	// StagedBytes is the data that has yet to be destaged, and DestagedBytes what has been since the pool was opened.
	StagedBytes, DestagedBytes int64
	// Problem is why destaging or migrating has to wait, if it has to.
	Problem string
}

// Sources lists the sources, oldest first.
func (p *Pool) Sources() []SourceInfo {
	p.mu.Lock()
	defer p.mu.Unlock()
	list := []SourceInfo{}
	for _, s := range p.sourcesInOrder() {
		list = append(list, p.sourceInfo(s))
	}
	return list
}

func (p *Pool) sourceInfo(s *foreignSource) SourceInfo {
	info := SourceInfo{ID: s.ID, Address: slices.Clone(s.Address), SizeBytes: s.SizeBytes, InPlace: s.InPlace, Migrating: s.Migrating, DestagedBytes: s.destagedBytes}
	for _, v := range p.dependents(s) {
		if v.id != uint64(s.ID) {
			info.Dependents = append(info.Dependents, v.name())
		} else if info.Volume = v.name(); s.InPlace && !s.Migrating {
			info.StagedBytes = v.tree.Root.Mapped() * blockBytes
		}
	}
	if s.problem != nil {
		info.Problem = s.problem.Error()
	}
	return info
}

// dependents lists the volumes and snapshots that may have foreign pointers to a source, oldest first.
func (p *Pool) dependents(s *foreignSource) (list []*volume) {
	for _, v := range p.volumes.foreign[s.ID] {
		if v.record.Shadow == 0 {
			list = append(list, v)
		}
	}
	return list
}

// UseLUN connects a source after a start. The pool closes the LUN when it drops
// the source, or is closed itself. If there is no such source, the LUN stays the caller's.
func (p *Pool) UseLUN(id uint32, lun LUN) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if s := p.sources[id]; s != nil {
		s.lun, s.retryAt = lun, time.Time{}
	}
}

// SetSourceAddress changes a source's address durably. If replaced says that it
// may lead to another disk, the next backup reads all of that again.
func (p *Pool) SetSourceAddress(id uint32, address []byte, replaced bool) error {
	if err := checkAddress(address); err != nil {
		return err
	}
	return p.administer(func() error {
		s := p.sources[id]
		if s == nil {
			return refuse(ErrNotFound, "there is no source %d", id)
		}
		s.Address, s.Replaced = slices.Clone(address), s.Replaced || replaced
		return p.saveSource(s)
	})
}

func checkAddress(address []byte) error {
	if len(address) > maxAddressBytes {
		return refuse(ErrInvalid, "the address of a source takes more than %d KiB: shorten it", maxAddressBytes>>10)
	}
	return nil
}

// sourceOf finds the source that a volume lies over.
func (p *Pool) sourceOf(name string) (*volume, *foreignSource, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	v, err := p.volumes.find(name)
	if err != nil {
		return nil, nil, err
	}
	if v.record.Source == 0 {
		return nil, nil, refuse(ErrInvalid, "volume %q has no foreign source: `slabd foreign list` shows those that have", name)
	}
	return v, p.sources[v.record.Source], nil
}

// destagesOf is called under the lock.
func (p *Pool) destagesOf(v *volume) uint64 {
	if s := p.sources[v.record.Source]; s != nil && uint64(s.ID) == v.id {
		return s.destages
	}
	return 0
}

// destagesTo is the volume whose writes go to a source, or nil. It is called under the lock.
func (p *Pool) destagesTo(s *foreignSource) *volume {
	if v := p.volumes.byID[uint64(s.ID)]; s.InPlace && !s.Migrating && v != nil && !v.record.Deleted && v.record.Source == s.ID {
		return v
	}
	return nil
}
