package layout

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/raid"
)

// Usage is what deleting would free, in bytes as they are stored, without parity.
type Usage struct {
	// ExclusiveBytes is what no other volume or snapshot has.
	ExclusiveBytes int64
	// FreedBytes is, for a volume, what would go with it and all its snapshots.
	// For a snapshot it is ExclusiveBytes.
	FreedBytes int64
}

// Footprint is how the blocks of a volume or a snapshot are stored, shared ones included.
type Footprint struct {
	// Each block counts with its stored length. Staged ones are on no tier yet.
	SSDBytes, HDDBytes, CloudBytes, StagedBytes int64
	// These count the blocks on each tier at their full length.
	SSDMappedBytes, HDDMappedBytes, CloudMappedBytes int64
	// ForeignBytes is what lies on its source, holes included.
	ForeignBytes int64
	// LayoutScore is the mean over the ranges that hold data.
	LayoutScore, LowestLayoutScore int
}

// Measured is a figure that takes a walk of the volume's metadata.
type Measured[T Usage | Footprint] struct {
	Value T
	// At is when it was measured, or zero if it has yet to be.
	At time.Time
}

// measurement is the last result of a walk.
type measurement[T Usage | Footprint] struct {
	Measured[T]
	// state is the pool's count of changes when the walk began.
	state uint64
	// slow walks are left to the background, and wanted ones are waiting for it.
	slow, wanted bool
}

// Usage measures a volume or a snapshot. If ctx ends first, the background
// takes over, and the result is the last that there was.
func (p *Pool) Usage(ctx context.Context, name string) (Measured[Usage], error) {
	return measure(ctx, p, name, func(v *volume) *measurement[Usage] { return &v.usage }, p.measureUsage)
}

// Footprint measures a volume or a snapshot, in the manner of Usage.
func (p *Pool) Footprint(ctx context.Context, name string) (Measured[Footprint], error) {
	return measure(ctx, p, name, func(v *volume) *measurement[Footprint] { return &v.footprint }, p.measureFootprint)
}

type walker[T Usage | Footprint] func(context.Context, *volume) (T, error)

func measure[T Usage | Footprint](ctx context.Context, p *Pool, name string, of func(*volume) *measurement[T], walk walker[T]) (Measured[T], error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	v, err := p.volumes.findAny(name)
	if err != nil {
		return Measured[T]{}, err
	}
	m := of(v)
	if !m.At.IsZero() && m.state == p.state() {
		return m.Measured, nil
	}
	if !m.slow {
		if err = m.take(ctx, p, v, walk); !errors.Is(err, context.DeadlineExceeded) {
			return m.Measured, err
		}
	}
	m.wanted = true
	p.background.measures.kick()
	return m.Measured, nil
}

// take walks the volume. It is called under the lock, and releases it meanwhile.
func (m *measurement[T]) take(ctx context.Context, p *Pool, v *volume, walk walker[T]) error {
	state, start := p.state(), time.Now()
	p.mu.Unlock()
	value, err := walk(ctx, v)
	p.mu.Lock()
	if err == nil {
		*m = measurement[T]{Measured: Measured[T]{value, start}, state: state, slow: time.Since(start) > 2*time.Second}
	}
	return err
}

// state changes whenever a pointer or the place of a slot does.
func (p *Pool) state() uint64 { return p.journal.appended + uint64(p.mover.movedBytes.Load()) }

// measureWanted takes the measurements that were too slow to wait for.
func (p *Pool) measureWanted(ctx context.Context) (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var wanted []*volume
	for _, v := range p.volumes.byID {
		if v.usage.wanted || v.footprint.wanted {
			wanted = append(wanted, v)
		}
	}
	for _, v := range wanted {
		if v.usage.wanted && err == nil {
			err = v.usage.take(ctx, p, v, p.measureUsage)
		}
		if v.footprint.wanted && err == nil {
			err = v.footprint.take(ctx, p, v, p.measureFootprint)
		}
	}
	return err
}

func (p *Pool) measureUsage(ctx context.Context, v *volume) (u Usage, err error) {
	family := locked(p, v.family)
	u.ExclusiveBytes, err = p.freedBy(ctx, family[:1])
	if u.FreedBytes = u.ExclusiveBytes; err == nil && len(family) > 1 {
		u.FreedBytes, err = p.freedBy(ctx, family)
	}
	return u, err
}

func (p *Pool) measureFootprint(ctx context.Context, v *volume) (Footprint, error) {
	f, rater := Footprint{LayoutScore: 100, LowestLayoutScore: 100}, p.rater()
	ranges, sum := 0, 0
	w := &walk{pool: p, ctx: ctx, onRange: func(view *rangeView) error {
		before := f
		for i, l := range view.locations {
			switch {
			case view.pointers[i].Kind != pointer.Block:
			case l.Slab == nil:
				f.StagedBytes += l.StoredBytes()
			case l.Remote():
				f.CloudBytes += l.StoredBytes()
				f.CloudMappedBytes += blockBytes
			case l.Slab.Tier() == raid.SSD:
				f.SSDBytes += l.StoredBytes()
				f.SSDMappedBytes += blockBytes
			default:
				f.HDDBytes += l.StoredBytes()
				f.HDDMappedBytes += blockBytes
			}
		}
		if f != before {
			score := rater.Score(p.placesOf(view))
			ranges, sum = ranges+1, sum+score
			f.LayoutScore, f.LowestLayoutScore = sum/ranges, min(f.LowestLayoutScore, score)
		}
		return nil
	}}
	err := w.volume(v)
	if err == nil && v.foreign.Load() {
		f.ForeignBytes, err = p.foreignBytes(ctx, v)
	}
	return f, err
}

func (p *Pool) foreignBytes(ctx context.Context, v *volume) (n int64, err error) {
	size := v.sizeBytes.Load()
	for at := int64(0); at*blockBytes < size && err == nil; {
		err = cmp.Or(ctx.Err(), p.do(func() error {
			s, err := p.forest.Find(&v.tree, at)
			for next := at + 1; err == nil && at < s.End; at, next = next, next+1 {
				if s.Uniform() {
					next = s.End
				}
				if s.At(at).Kind == pointer.Foreign {
					n += max(min(next*blockBytes, size)-at*blockBytes, 0)
				}
			}
			return err
		}))
	}
	return n, err
}
