package raid

import (
	"errors"
	"fmt"
	"slices"

	"github.com/slabd/slabd/raid/internal/parity"
)

// ErrCorrupt is the kind of error for bytes that neither the devices nor their
// parity can give.
var ErrCorrupt = errors.New("damaged beyond what parity can repair")

// Verifier knows the checksums of the pieces of one read.
type Verifier interface {
	// Pieces is the number of pieces.
	Pieces() int
	// Span is where a piece lies in the buffer. It is at most 4 KiB long.
	Span(piece int) (from, to int)
	// Verify reports whether b is the piece.
	Verify(piece int, b []byte) bool
}

// Read fills buf from a placement, and repairs the pieces that fail to verify.
// On success, the last call of Verify for each piece has returned true. Bytes
// outside the pieces are undefined.
func (p *Pool) Read(pl Placement, offset int64, buf []byte, v Verifier) error {
	if offset < 0 || offset+int64(len(buf)) > pl.Len() {
		return fmt.Errorf("%d bytes at %d lie outside their placement: %w", len(buf), offset, ErrCorrupt)
	}
	// A failure here is not final: repair reads again, and counts and reports it.
	failed := p.readUnverified(pl, offset, buf)
	for i := range v.Pieces() {
		from, to := v.Span(i)
		unread := slices.ContainsFunc(failed, func(s stretch) bool { return s.overlaps(offset+int64(from), offset+int64(to)) })
		if !unread && v.Verify(i, buf[from:to]) {
			continue
		}
		if err := p.repair(pl, offset+int64(from), buf[from:to], v, i); err != nil {
			return err
		}
	}
	return nil
}

// TryRead is Read if that needs no waiting and no repair, and reports whether it was.
func (p *Pool) TryRead(pl Placement, offset int64, buf []byte, v Verifier) bool {
	if offset < 0 || offset+int64(len(buf)) > pl.Len() {
		return false
	}
	for rest := buf; len(rest) > 0; {
		s := pl.firstStretch(offset, rest)
		if !s.tryRead() {
			return false
		}
		rest, offset = rest[len(s.buf):], offset+int64(len(s.buf))
	}
	for i := range v.Pieces() {
		if from, to := v.Span(i); !v.Verify(i, buf[from:to]) {
			return false
		}
	}
	return true
}

// stretch is the part of a read that lies in one column.
type stretch struct {
	run    run
	column int
	// offset is where it begins in the placement, and within where in the column.
	offset, within int64
	buf            []byte
}

func (s stretch) overlaps(from, to int64) bool {
	return from < s.offset+int64(len(s.buf)) && s.offset < to
}

func (pl Placement) firstStretch(offset int64, buf []byte) stretch {
	r, column, within := pl.locate(offset)
	return stretch{r, column, offset, within, buf[:min(int64(len(buf)), r.columnBytes()-within)]}
}

func (s stretch) tryRead() bool {
	c := s.run.group.columns()[s.column]
	return c.good() && c.device.link.Load().tryRead(s.buf, s.run.at(c.slice, s.within))
}

// readUnverified waits for the columns side by side, so that a long read costs one
// seek's time. It returns the stretches that could not be read.
func (p *Pool) readUnverified(pl Placement, offset int64, buf []byte) (failed []stretch) {
	var slow []stretch
	for len(buf) > 0 {
		s := pl.firstStretch(offset, buf)
		if buf, offset = buf[len(s.buf):], offset+int64(len(s.buf)); len(buf) == 0 && slow == nil {
			if p.readStretch(s) {
				return nil
			}
			return []stretch{s}
		}
		if p.serial || !s.tryRead() {
			slow = append(slow, s)
		}
	}
	return p.readStretches(slow)
}

func (p *Pool) readStretches(list []stretch) (failed []stretch) {
	read := make([]bool, len(list))
	for from := 0; from < len(list); from += p.Concurrency() {
		p.each(min(len(list)-from, p.Concurrency()), func(i int) { read[from+i] = p.readStretch(list[from+i]) })
	}
	for i, s := range list {
		if !read[i] {
			failed = append(failed, s)
		}
	}
	return failed
}

func (p *Pool) readStretch(s stretch) bool {
	err := p.readColumn(s.run, s.run.group.columns()[s.column], s.within, s.buf)
	return err == nil || (errors.Is(err, errSlow) || errors.Is(err, errCut)) && p.readDegraded(s.run, s.column, s.within, s.buf)
}

func (p *Pool) readColumn(r run, c column, within int64, buf []byte) error {
	if !c.good() {
		return errCut
	}
	how := readBriefly
	if r.group.width()-r.group.lost() <= r.data {
		how = read // Nothing can stand in for it.
	}
	return p.perform(c.device, request{action: how, buf: buf, offset: r.at(c.slice, within)})
}

// readDegraded computes a stretch of a column from just enough of the others.
func (p *Pool) readDegraded(r run, column int, within int64, out []byte) bool {
	room := getScratch(r.data * len(out))
	defer scratch.Put(room)
	table := r.group.columns()
	var others []int
	for i, c := range table {
		if i != column && c.good() && c.device.link.Load().late.Load() == 0 && len(others) < r.data {
			others = append(others, i)
		}
	}
	if len(others) < r.data {
		return false
	}
	values := make([][]byte, len(table))
	var slow []int
	for n, i := range others {
		values[i] = (*room)[n*len(out):][:len(out)]
		if !table[i].device.link.Load().tryRead(values[i], r.at(table[i].slice, within)) {
			slow = append(slow, i)
		}
	}
	errs := make([]error, len(slow))
	p.each(len(slow), func(n int) { errs[n] = p.readColumn(r, table[slow[n]], within, values[slow[n]]) })
	return errors.Join(errs...) == nil && parity.Rebuild(values, r.data, column, out) == nil
}
