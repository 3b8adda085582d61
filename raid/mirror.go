package raid

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"syscall"

	"github.com/slabd/slabd/raid/internal/spans"
)

// Mirror is space that is overwritten in place, for a journal. It has one copy
// more than the pool's highest parity, and no write to it runs out of room.
// The copies may differ after a crash, so they are read one by one.
type Mirror struct {
	pool *Pool
	Placement
}

// NewMirror makes a mirror on the fastest devices. It is kept by storing its
// placement, as for any other write.
func (p *Pool) NewMirror(sizeBytes int64) (*Mirror, error) {
	pl, ok := p.allocateMirror(sizeBytes)
	var err error
	if !ok {
		err = fmt.Errorf("no free slices for a journal: %w", syscall.ENOSPC)
	}
	for _, r := range pl.runs {
		if err == nil {
			err = p.setAside(r)
		}
		if err == nil {
			err = p.prime(r)
		}
	}
	if err != nil {
		p.Free(pl)
		return nil, err
	}
	return &Mirror{p, pl}, nil
}

// prime writes a run once, where the first write to a place costs its file
// system a commit of its own. That would halve the rate of flushes.
func (p *Pool) prime(r run) (err error) {
	zeros := make([]byte, min(r.columnBytes(), 1<<20))
	for _, c := range r.group.columns() {
		f, ok := c.device.link.Load().io.(interface{ MapsOnWrite() bool })
		for at := int64(0); ok && f.MapsOnWrite() && at < r.columnBytes() && err == nil; at += int64(len(zeros)) {
			err = p.write(c.device, zeros[:min(int64(len(zeros)), r.columnBytes()-at)], r.at(c.slice, at))
		}
	}
	return err
}

func (p *Pool) allocateMirror(sizeBytes int64) (pl Placement, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	pl = Placement{&placement{}}
	sliceBytes := sizeBytes
	for t := range p.tiers {
		sliceBytes = min(sliceBytes, cmp.Or(p.tiers[t].SliceBytes, sizeBytes))
	}
	copies := p.mirrorCopies()
	for pl.Len() < sizeBytes {
		var on []*device
		for t := range tierCount {
			_, devices := p.onlineShape(t)
			on = p.choose(on, devices, copies, sliceBytes, (*device).freeSlices) // It may have the spare ones.
		}
		if len(on) < copies || p.tableRoom(int64(copies)) == 0 {
			return pl, false
		}
		g := p.formGroup(on, 1, sliceBytes, true)
		p.use(pl.placement, run{group: g, rows: spans.Span{End: g.rows}, data: 1})
	}
	return pl, true
}

func (p *Pool) mirrorCopies() int {
	online := 0
	for _, d := range p.members() {
		if d.takesSlices() {
			online++
		}
	}
	return max(min(max(p.tiers[SSD].Parity, p.tiers[HDD].Parity)+1, online), 1)
}

// ClaimMirror is Claim for the placement of a mirror.
func (p *Pool) ClaimMirror(encoded []byte) (*Mirror, error) {
	pl, err := p.Claim(encoded, Tag{})
	return &Mirror{p, pl}, err
}

// Copies is the number of copies, readable or not.
func (m *Mirror) Copies() int { return m.runs[0].group.width() }

// Outdated reports that a new mirror would survive more failures, have the
// number of copies that the shape calls for, or be off a device that is being removed.
func (m *Mirror) Outdated() bool {
	p := m.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.ContainsFunc(m.runs, func(r run) bool {
		return r.group.lost() > 0 || r.group.leaving() || r.group.width() != p.mirrorCopies()
	})
}

// ReadCopy reads one copy, unverified. It goes on past what it cannot read,
// which it leaves zero, and returns the first error.
func (m *Mirror) ReadCopy(copyIndex int, buf []byte, offset int64) (err error) {
	for len(buf) > 0 {
		r, _, within := m.locate(offset)
		part := buf[:min(int64(len(buf)), r.columnBytes()-within)]
		buf, offset = buf[len(part):], offset+int64(len(part))
		c := r.group.columns()[copyIndex]
		d, at := c.device, r.at(c.slice, within)
		if !c.good() {
			clear(part)
			err = cmp.Or(err, fmt.Errorf("device %s is out or stale", d.path()))
			continue
		}
		if m.pool.perform(d, request{action: read, buf: part, offset: at}) == nil {
			continue
		}
		for i := 0; i < len(part); i += rowBytes {
			row := part[i:min(i+rowBytes, len(part))]
			if rowErr := m.pool.perform(d, request{action: read, buf: row, offset: at + int64(i)}); rowErr != nil {
				clear(row)
				d.readErrors.Add(1)
				err = cmp.Or(err, fmt.Errorf("device %s: %w", d.path(), rowErr))
			}
		}
	}
	return err
}

// WriteSync writes every copy and makes it durable. After an error the pool is halted.
func (m *Mirror) WriteSync(data []byte, offset int64) error {
	p := m.pool
	for len(data) > 0 && p.Halted() == nil {
		r, _, within := m.locate(offset)
		part := data[:min(int64(len(data)), r.columnBytes()-within)]
		data, offset = data[len(part):], offset+int64(len(part))
		if r.group.margin() < 0 {
			return p.halt(errors.New("the journal has no device left, and there is no room for a new one"))
		}
		columns := r.group.columns()
		p.each(len(columns), func(i int) {
			d, at := columns[i].device, r.at(columns[i].slice, within)
			if err := p.write(d, part, at); err != nil {
				_ = p.halt(fmt.Errorf("writing the journal: %w", err)) // Returned by settle.
			}
			p.sync(d)
		})
	}
	return p.settle()
}
