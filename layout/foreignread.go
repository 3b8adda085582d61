package layout

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/slabd/slabd/layout/internal/pointer"
)

// lunRequests is how many requests one job has under way on a LUN.
const lunRequests = 32

// lease is a reader's hold on a source: until it ends, no block is overwritten
// whose foreign pointer the reader may have seen.
type lease struct {
	source  *foreignSource
	lun     LUN
	readers *sync.WaitGroup
}

// leaseFor begins a lease, in the step that has looked the pointers up.
func (p *Pool) leaseFor(v *volume) (lease, error) {
	s := p.sources[v.record.Source]
	if s == nil || s.lun == nil {
		return lease{}, errNotConnected
	}
	s.readers.Add(1)
	return lease{s, s.lun, s.readers}, nil
}

func (l lease) end() {
	if l.readers != nil {
		l.readers.Done()
	}
}

// awaitReaders returns when the leases that have begun have ended. The caller has the source's turn.
func (p *Pool) awaitReaders(s *foreignSource) {
	p.mu.Lock()
	readers := s.readers
	s.readers = new(sync.WaitGroup)
	p.mu.Unlock()
	readers.Wait()
}

// connected is the source's LUN, for whoever has its turn.
func (p *Pool) connected(s *foreignSource) (LUN, error) {
	if lun := locked(p, func() LUN { return s.lun }); lun != nil {
		return lun, nil
	}
	return nil, errNotConnected
}

// runsOf lists, as first and first after, the runs of the numbers below n that match.
func runsOf(n int, match func(i int) bool) (runs [][2]int) {
	for i := range n {
		if !match(i) {
			continue
		}
		if len(runs) == 0 || runs[len(runs)-1][1] != i {
			runs = append(runs, [2]int{i, i})
		}
		runs[len(runs)-1][1]++
	}
	return runs
}

// readForeign fills those of out's blocks that match, from the first on. The LUN's last may be short.
func (p *Pool) readForeign(s *foreignSource, lun LUN, out []byte, first int64, match func(i int) bool) error {
	runs := runsOf(len(out)/blockBytes, match)
	read := func(i int) error {
		b, offset := out[runs[i][0]*blockBytes:runs[i][1]*blockBytes], (first+int64(runs[i][0]))*blockBytes
		n := min(int64(len(b)), s.SizeBytes-offset)
		clear(b[n:])
		return lun.Read(b[:n], offset)
	}
	if len(runs) == 1 {
		return read(0)
	}
	return p.inParallel(context.Background(), len(runs), lunRequests, read)
}

// holeAt reports whether a byte of the LUN is in a hole, and where that, or the data, ends: no further than a limit.
func (s *foreignSource) holeAt(lun LUN, offset, limit int64) (hole bool, end int64, err error) {
	if offset >= s.SizeBytes {
		return true, limit, nil
	}
	sector := int64(s.SectorBytes)
	start := offset / sector * sector
	end = start
	err = lun.Holes(start, min((limit+sector-1)/sector*sector, s.SizeBytes)-start, func(length int64, isHole bool) bool {
		if end > start && isHole != hole {
			return false
		}
		hole, end = isHole, end+length
		return true
	})
	if err == nil && end <= offset {
		err = errors.New("it has described none of them")
	}
	if err != nil {
		return false, 0, fmt.Errorf("asking the source about the bytes at %d: %w", offset, err)
	}
	if end >= s.SizeBytes && hole {
		end = limit
	}
	return hole, min(end, limit), nil
}

// foreignKind is what a span that was seen to be foreign, and is leased, begins with.
func (l lease) foreignKind(offset, limit int64) (pointer.Kind, int64, error) {
	defer l.end()
	hole, end, err := l.source.holeAt(l.lun, offset, limit)
	if hole {
		return pointer.Hole, end, err
	}
	return pointer.Block, end, err
}
