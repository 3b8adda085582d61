package raid

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"syscall"

	"github.com/slabd/slabd/raid/internal/parity"
)

// MaxPadding is the most bytes that Write appends to fill the last row.
const MaxPadding = MaxData * rowBytes

// Protection is how much parity a byte string gets.
type Protection bool

const (
	// Normal is the parity of the tier.
	Normal Protection = false
	// Hardened turns one data slice into parity, where there are two or more, so
	// that metadata outlives the failure that first costs data.
	Hardened Protection = true
)

var scratch = sync.Pool{New: func() any { return new([]byte) }}

func getScratch(n int) *[]byte {
	b := scratch.Get().(*[]byte)
	*b = slices.Grow((*b)[:0], n)[:n]
	return b
}

// Write stores data in free rows of a tier. It appends the padding to data, so
// spare capacity saves a copy. With no room, in the tier or under its thin
// devices, the error matches syscall.ENOSPC.
func (p *Pool) Write(t Tier, data []byte, protection Protection, tag Tag) (Placement, error) {
	sources := everySource
	if p.thrifty.Load() {
		sources = thriftySources
	}
	pl, err := p.writeInto(sources, t, data, protection, tag)
	if errors.Is(err, errHostFull) {
		p.hostFull.Store(true)
		if protection == Normal && p.KeptBytes(t)-int64(len(data)) < p.metadataReserve.Load() {
			return pl, err
		}
		if pl, retryErr := p.writeInto(backedSources, t, data, protection, tag); retryErr == nil {
			return pl, nil
		}
	}
	return pl, err
}

func (p *Pool) writeInto(sources []source, t Tier, data []byte, protection Protection, tag Tag) (Placement, error) {
	if err := p.Halted(); err != nil {
		return Placement{}, err
	}
	pl, ok := p.allocate(t, int64(len(data)), bool(protection), sources, tag)
	if !ok {
		return Placement{}, fmt.Errorf("the %s tier is full: %w", t, syscall.ENOSPC)
	}
	data = append(data, make([]byte, pl.Len()-int64(len(data)))...)
	for _, r := range pl.runs {
		if err := cmp.Or(p.writeRun(r, data[:r.dataBytes()]), p.Halted()); err != nil {
			p.endWrite(pl, false)
			return Placement{}, err
		}
		data = data[r.dataBytes():]
	}
	p.endWrite(pl, true)
	return pl, nil
}

func (p *Pool) writeRun(r run, data []byte) error {
	width, n := r.group.width(), int(r.columnBytes())
	columns := slices.Collect(slices.Chunk(data, n))
	if r.data == 1 {
		columns = slices.Repeat(columns, width) // The parity of one column is itself.
	} else if width > r.data {
		room := getScratch((width - r.data) * n)
		defer scratch.Put(room)
		columns = slices.AppendSeq(columns, slices.Chunk(*room, n))
		if err := parity.Encode(columns, r.data); err != nil {
			return err
		}
	}
	errs := make([]error, width)
	r.group.guard.RLock()
	defer r.group.guard.RUnlock()
	table := r.group.columns()
	p.each(width, func(i int) {
		c := table[i]
		errs[i] = p.write(c.device, columns[i], r.at(c.slice, 0))
		if c.incoming.device != nil && c.incoming != c.slice {
			errs[i] = cmp.Or(errs[i], p.write(c.incoming.device, columns[i], r.at(c.incoming, 0)))
		}
	})
	return cmp.Or(errs...)
}
