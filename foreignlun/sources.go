package foreignlun

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"

	"github.com/slabd/slabd/foreignlun/internal/address"
	"github.com/slabd/slabd/foreignlun/internal/source"
	"github.com/slabd/slabd/foreignlun/internal/steady"
	"github.com/slabd/slabd/layout"
)

// Pool is what Sources needs of a *layout.Pool.
type Pool interface {
	Import(layout.SourceSpec, layout.LUN) (layout.SourceInfo, error)
	Sources() []layout.SourceInfo
	UseLUN(id uint32, lun layout.LUN)
	SetSourceAddress(id uint32, address []byte, replaced bool) error
	Status() layout.Status
}

var _ Pool = (*layout.Pool)(nil)

// Sources keeps a pool's foreign LUNs connected. Its methods may be called concurrently.
type Sources struct {
	pool Pool
	log  *slog.Logger

	changeMu sync.Mutex // held for the whole of an Import, Accept or Close
	closed   bool

	mu   sync.Mutex
	luns []*lun
}

// State says whether a source can be used.
type State string

// The states. One that is away or changed is used again as soon as the same disk is back.
const (
	Online State = "online"
	// Connecting lasts from Start until the first attempt has ended.
	Connecting State = "connecting"
	Away       State = "away"
	// Changed is another disk at the source's address. Accept takes it.
	Changed State = "changed"
)

// Source is what the pool knows of a foreign LUN, and how it is reached.
type Source struct {
	layout.SourceInfo
	// Location is its path or URL, which holds no secret.
	Location string
	State    State
	// Cause is why it is not online.
	Cause string
}

// record is what the pool stores as a source's address, in JSON.
type record struct {
	Version  int             `json:"version"`
	Location string          `json:"location"`
	Identity steady.Identity `json:"identity"`
}

const recordVersion = 1

// encodeRecord leaves out the samples of a source that is about to be written, as a crash would leave them stale.
func encodeRecord(location string, id steady.Identity, willWrite bool) []byte {
	if willWrite {
		id.Samples = nil
	}
	b, _ := json.Marshal(record{recordVersion, location, id}) // None of its types can fail.
	return b
}

// Start gives an open pool the LUNs of its sources. It waits for none of them.
func Start(pool Pool, log *slog.Logger) *Sources {
	s := &Sources{pool: pool, log: log}
	for _, info := range pool.Sources() {
		var r record
		err := json.Unmarshal(info.Address, &r)
		a, parseErr := parse(r.Location)
		target := targetOf(a, r.Identity.Name, info.InPlace, log)
		if err != nil || parseErr != nil || r.Version != recordVersion {
			a, r.Identity = address.Address{}, steady.Identity{SizeBytes: info.SizeBytes}
			target.Name, target.Dial = fmt.Sprint("source ", info.ID), dialUnknown
		} else if info.InPlace && r.Identity.Samples != nil {
			// At worst, a crash now makes the source look changed.
			if err := pool.SetSourceAddress(info.ID, encodeRecord(a.Text, r.Identity, true), false); err != nil {
				log.Warn("cannot note that a source is in use", "source", a.Text, "cause", err)
			}
		}
		l := s.newLUN(a, info.InPlace, steady.Resume(target, r.Identity))
		s.enter(l, info.ID)
		pool.UseLUN(info.ID, l)
	}
	return s
}

func dialUnknown(context.Context) (source.Conn, error) {
	return nil, errors.New("its address is stored in a form that this slabd does not know: use a newer one")
}

func (s *Sources) enter(l *lun, id uint32) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if l.id = id; !l.closed {
		s.luns = append(s.luns, l)
	}
}

func (s *Sources) all() []*lun {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.luns)
}

// List describes every source. It waits for none of them.
func (s *Sources) List() (list []Source) {
	for _, info := range s.pool.Sources() {
		if l := s.find(info.ID); l != nil {
			list = append(list, l.describe(info))
		}
	}
	return list
}

func (s *Sources) find(id uint32) *lun {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range s.luns {
		if l.id == id {
			return l
		}
	}
	return nil
}

// Close lets go of the sources, and stores what to know them by. It comes just
// before the pool's Close, as requests for foreign blocks fail from now on.
func (s *Sources) Close() (err error) {
	s.changeMu.Lock()
	defer s.changeMu.Unlock()
	s.closed = true
	for _, l := range s.all() {
		closeErr := l.Close()
		at := l.at.Load()
		id := at.disk.Identity()
		if err = errors.Join(err, closeErr); closeErr == nil && l.inPlace && id.Samples != nil && at.address.Text != "" {
			// They are a safeguard, and the pool may have halted or dropped the source.
			if err := s.pool.SetSourceAddress(l.id, encodeRecord(at.address.Text, id, false), false); err != nil {
				s.log.Warn("cannot store what to know a source by", "source", at.address.Text, "cause", err)
			}
		}
	}
	return err
}
