package index

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/dgraph-io/badger/v4"
)

// readers puts off the removal of a segment until no Get or View can need it.
type readers struct {
	dir     string
	mu      sync.Mutex
	newest  uint32
	open    map[*reader]bool
	retired map[uint32]int // how many readers hold each
	files   map[uint32]*os.File
}

// maxOpenFiles is how many segments stay open between reads: those of some 800 GiB of data.
const maxOpenFiles = 1024

type reader struct {
	all    *readers
	txn    *badger.Txn
	newest uint32 // the last segment that txn can lead to
	held   []uint32
}

func newReaders(dir string) *readers {
	return &readers{dir: dir, open: map[*reader]bool{}, retired: map[uint32]int{}, files: map[uint32]*os.File{}}
}

// admit must be told of a segment before a place in it is committed.
func (all *readers) admit(segment uint32) {
	all.mu.Lock()
	defer all.mu.Unlock()
	all.newest = segment
}

func (all *readers) begin(db *badger.DB) *reader {
	all.mu.Lock()
	defer all.mu.Unlock()
	r := &reader{all: all, txn: db.NewTransaction(false), newest: all.newest}
	all.open[r] = true
	return r
}

func (r *reader) end() {
	r.txn.Discard()
	all := r.all
	all.mu.Lock()
	held := r.held
	r.held = nil
	delete(all.open, r)
	for _, segment := range held {
		all.retired[segment]--
	}
	all.mu.Unlock()
	if len(held) > 0 {
		// What fails stays on the list, for the next Put or Close to report.
		_ = all.sweep()
	}
}

// read fills value from a place, for a reader that has not ended.
func (all *readers) read(p place, value []byte) error {
	all.mu.Lock()
	f := all.files[p.segment]
	all.mu.Unlock()
	if f != nil {
		return p.readFrom(f, value)
	}
	f, err := openSegment(all.dir, p.segment, os.O_RDONLY)
	if err != nil {
		return err
	}
	err = p.readFrom(f, value)
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.files == nil || all.files[p.segment] != nil || len(all.files) >= maxOpenFiles {
		return errors.Join(err, f.Close())
	}
	all.files[p.segment] = f
	return err
}

// retire takes a segment that the last commit left without a live record.
func (all *readers) retire(segment uint32) {
	all.mu.Lock()
	defer all.mu.Unlock()
	all.retired[segment] = 0
	for r := range all.open {
		if segment <= r.newest {
			r.held = append(r.held, segment)
			all.retired[segment]++
		}
	}
}

// sweep removes the retired segments that no reader holds.
func (all *readers) sweep() error {
	var free []uint32
	var files []*os.File
	all.mu.Lock()
	for segment, holders := range all.retired {
		if holders > 0 {
			continue
		}
		if free = append(free, segment); all.files[segment] != nil {
			files = append(files, all.files[segment])
			delete(all.files, segment)
		}
	}
	all.mu.Unlock()
	if err := closeAll(files); err != nil {
		return err
	}
	for _, segment := range free {
		if err := os.Remove(filepath.Join(all.dir, segmentName(segment))); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		all.mu.Lock()
		delete(all.retired, segment)
		all.mu.Unlock()
	}
	return nil
}

// close keeps a view that ends late from removing the segments of a later index.
func (all *readers) close() error {
	all.mu.Lock()
	for r := range all.open {
		r.held = nil
	}
	for segment := range all.retired {
		all.retired[segment] = 0
	}
	files := slices.Collect(maps.Values(all.files))
	all.files = nil
	all.mu.Unlock()
	return errors.Join(closeAll(files), all.sweep())
}

func closeAll(files []*os.File) (err error) {
	for _, f := range files {
		err = errors.Join(err, f.Close())
	}
	return err
}
