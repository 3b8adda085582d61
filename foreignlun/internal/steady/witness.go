package steady

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/slabd/slabd/foreignlun/internal/source"
)

// ErrChanged is the kind of error for a source that is not the disk that it was.
var ErrChanged = errors.New("it is not the disk that it was")

// Identity is what a source is known by. Pools store it.
type Identity struct {
	SizeBytes int64  `json:"size_bytes"`
	Name      string `json:"name,omitempty"`
	// SectorBytes is the source's own.
	SectorBytes int `json:"sector_bytes"`
	// Unique says that no other disk has the Name.
	Unique bool `json:"unique,omitempty"`
	// Modified is the time of a file that nobody is to write.
	Modified int64 `json:"modified,omitempty"`
	// Samples are hashes of the pages at sampleOffsets, or 0 where that is not known.
	Samples []uint64 `json:"samples,omitempty"`
}

func identityOf(d *source.Description, writable bool) Identity {
	id := Identity{SizeBytes: d.SizeBytes, SectorBytes: d.SectorBytes(), Name: d.Identity, Unique: d.Unique}
	if !writable {
		id.Modified = d.Modified
	}
	return id
}

// sampleOffsets picks the pages where partition tables and file systems keep
// their names, and some all over the disk. Stored identities depend on it.
func sampleOffsets(sizeBytes int64, labelled bool) []int64 {
	offsets := []int64{0, sizeBytes - pageBytes}
	if !labelled {
		offsets = append(offsets, 4<<10, 64<<10, 1<<20)
		for i := range int64(11) {
			offsets = append(offsets, sizeBytes/12*(i+1))
		}
	}
	for i := range offsets {
		offsets[i] &^= pageBytes - 1
	}
	return slices.DeleteFunc(offsets, func(at int64) bool { return at < 0 || at >= sizeBytes })
}

// witness tells whether a connection leads to the disk that the last one did.
//
// Contents are compared where nobody is to write, and where a name is lacking.
// A sample is forgotten before its page is written, and learnt again once that
// is durable, so that no loss of a cache can make the disk look like another.
type witness struct {
	known    Identity // but for its samples
	writable bool
	offsets  []int64

	mu      sync.Mutex
	samples []sample
}

type sample struct {
	hash             uint64
	writers, version int
}

func newWitness(known Identity, t Target) *witness {
	w := &witness{known: known, writable: t.Writable}
	if !t.Writable || !known.Unique {
		w.offsets = sampleOffsets(known.SizeBytes, t.Labelled)
	}
	w.samples, w.known.Samples = make([]sample, len(w.offsets)), nil
	for i := range min(len(w.samples), len(known.Samples)) {
		w.samples[i].hash = known.Samples[i]
	}
	return w
}

func (w *witness) identity() Identity {
	id := w.known
	for _, s := range w.snapshot() {
		id.Samples = append(id.Samples, s.hash)
	}
	return id
}

func (w *witness) snapshot() []sample {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.samples)
}

// recognize checks a new connection, on which nothing is being written.
func (w *witness) recognize(l *link) error {
	was, is := w.known, identityOf(l.Description, w.writable)
	switch {
	case is.SizeBytes != was.SizeBytes:
		return fmt.Errorf("%w: it had %d bytes, and has %d", ErrChanged, was.SizeBytes, is.SizeBytes)
	case is.SectorBytes != was.SectorBytes:
		return fmt.Errorf("%w: its sectors had %d bytes, and have %d", ErrChanged, was.SectorBytes, is.SectorBytes)
	case is.Name != was.Name:
		return fmt.Errorf("%w: it was %s, and is %s", ErrChanged, cmp.Or(was.Name, "nameless"), cmp.Or(is.Name, "nameless"))
	case is.Modified != was.Modified:
		return fmt.Errorf("%w: the file was modified at %s", ErrChanged, time.Unix(0, is.Modified).Format(time.DateTime))
	}
	samples := w.snapshot()
	hashes, err := w.read(l, func(i int) bool { return samples[i].hash != 0 })
	// One bad sector must not put the whole disk out of reach.
	if err != nil && (l.Err() != nil || slices.Max(hashes) == 0) {
		return fmt.Errorf("cannot read it: %w", err)
	}
	for i, hash := range hashes {
		if hash != 0 && hash != samples[i].hash {
			return fmt.Errorf("%w: its contents at byte %d are different", ErrChanged, w.offsets[i])
		}
	}
	if slices.ContainsFunc(samples, func(s sample) bool { return s.hash == 0 }) {
		err := w.flushAndLearn(l)
		return cmp.Or(l.Err(), err)
	}
	return nil
}

// noteWriters is told before and after each change to a span.
func (w *witness) noteWriters(start, end int64, more int) {
	for i, at := range w.offsets {
		if at < end && start < at+pageBytes {
			w.mu.Lock()
			s := &w.samples[i]
			s.hash, s.writers, s.version = 0, s.writers+more, s.version+1
			w.mu.Unlock()
		}
	}
}

// flushAndLearn fails only if the flush does.
func (w *witness) flushAndLearn(l *link) error {
	before := w.snapshot()
	if w.writable {
		if err := l.Sync(); err != nil {
			return err
		}
	}
	// What cannot be read stays unknown, and whoever needs those bytes gets the error.
	hashes, _ := w.read(l, func(i int) bool { return before[i].hash == 0 && before[i].writers == 0 })
	w.mu.Lock()
	defer w.mu.Unlock()
	for i, hash := range hashes {
		if s := &w.samples[i]; hash != 0 && s.version == before[i].version {
			s.hash = hash
		}
	}
	return nil
}

// read hashes the wanted samples. The others are 0, like those that it fails on.
func (w *witness) read(l *link, wanted func(int) bool) ([]uint64, error) {
	hashes, errs := make([]uint64, len(w.offsets)), make([]error, len(w.offsets))
	var readers sync.WaitGroup
	for i, at := range w.offsets {
		if wanted(i) {
			readers.Go(func() {
				page := make([]byte, min(pageBytes, w.known.SizeBytes-at))
				if errs[i] = l.read(page, at); errs[i] == nil {
					hashes[i] = xxh3.Hash(page) | 1
				}
			})
		}
	}
	readers.Wait()
	return hashes, cmp.Or(errs...)
}
