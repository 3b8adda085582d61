package index

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/table"
	"golang.org/x/sys/unix"
)

const (
	// mappedLimit is how much of the process's mapped files may be resident.
	mappedLimit    = 64 << 20
	lookupsPerTrim = 128
	trimInterval   = 100 * time.Millisecond
)

// keepTrimming covers compactions, which read tables while no call is made.
func (s *store) keepTrimming() (stop func()) {
	stopping := make(chan struct{})
	go func() {
		for tick := time.Tick(trimInterval); ; {
			select {
			case <-tick:
				s.trimMappings()
			case <-stopping:
				return
			}
		}
	}()
	return func() { stopping <- struct{}{} }
}

// trimMappings bounds resident memory, in which every page of a table that was
// ever read would otherwise count. The pages stay in the kernel's cache. It
// does what it can: without /proc, only the accounting suffers.
func (s *store) trimMappings() {
	statm, err := os.ReadFile("/proc/self/statm")
	var size, resident, shared int
	if err == nil {
		_, err = fmt.Sscan(string(statm), &size, &resident, &shared)
	}
	if err != nil || shared*os.Getpagesize() < mappedLimit {
		return
	}
	// Dropping the pages of an address that has gone to other memory would wipe
	// that. An iterator keeps mapped the tables that were live when it was made,
	// as those were that are listed both before and after.
	before := map[uint64]bool{}
	for _, t := range s.db.Tables() {
		before[t.ID] = true
	}
	txn := s.db.NewTransaction(false)
	defer txn.Discard()
	defer txn.NewIterator(badger.IteratorOptions{}).Close()
	held := map[string]bool{}
	dir, err := filepath.EvalSymlinks(s.dir)
	if err == nil {
		dir, err = filepath.Abs(dir)
	}
	for _, t := range s.db.Tables() {
		held[table.NewFilename(t.ID, dir)] = before[t.ID]
	}
	maps, mapsErr := os.ReadFile("/proc/self/maps")
	if err != nil || mapsErr != nil {
		return
	}
	for line := range bytes.Lines(maps) {
		var start, end uintptr
		if i := bytes.IndexByte(line, '/'); i >= 0 && held[strings.TrimSuffix(string(line[i:]), "\n")] {
			if _, err := fmt.Sscanf(string(line), "%x-%x", &start, &end); err == nil {
				_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, end-start, unix.MADV_DONTNEED)
			}
		}
	}
}
