package layout

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/raid"
)

const (
	// shippers is how many slabs one shipment reads and writes at once.
	shippers = 4
	// maxPicked is how many chunks a shipment gathers before it moves them.
	maxPicked = 1 << 16
)

// route says where slots are to go.
type route struct {
	tier raid.Tier
	// anyLocal lets them go to the other tier of devices if this one is full.
	anyLocal bool
	// region is theirs from then on. With 0, they keep the one that they have.
	region uint32
	hold   chunkmap.Second
	// backup, if not 0, has them copied to an account for the backup with this number, and not moved.
	backup, account uint32
	// leavePercent is the share of the capacity that recalling must leave free.
	leavePercent int64
}

// slotSet is some slots of a chunk.
type slotSet [pointer.MaxSlots / 64]uint64

func (s *slotSet) add(n pointer.Slot) { s[n/64] |= 1 << (n % 64) }

// has takes nil as all slots.
func (s *slotSet) has(n pointer.Slot) bool { return s == nil || s[n/64]>>(n%64)&1 == 1 }

// shipment is the mover's way between tiers and regions: it reads the slots of
// some slabs, gathers them into cargo, stores that as new slabs, and switches
// the chunk map. It holds no lock meanwhile. Whatever has moved or died by the
// time of the switch is left alone, so shipments may overlap one another and merges.
//
// Chunks are picked whole where that will do, so that each lies in few slabs.
type shipment struct {
	route
	pool *Pool
	ctx  context.Context
	// picked, if not nil, is the only slots that go.
	picked map[pointer.ID]*slotSet
	// bySlot picks single slots, and not their chunks.
	bySlot bool
	// evacuating takes slots out of objects even if a backup keeps those.
	evacuating bool
	// unreadable is the first slab that had to be left behind.
	unreadable            error
	doneBytes, totalBytes atomic.Int64

	mu    sync.Mutex
	cargo *cargo
	// localMu makes finding room on the devices and using it one act.
	localMu sync.Mutex
}

func (p *Pool) newShipment(ctx context.Context, r route) *shipment {
	return &shipment{route: r, pool: p, ctx: ctx}
}

// report passes on the shipment's progress until it is stopped.
func (s *shipment) report(progress func(done, total int64)) (stop func()) {
	return poll(progress, func() (done, total int64) { return min(s.doneBytes.Load(), s.totalBytes.Load()), s.totalBytes.Load() })
}

// gather walks volumes, and ships the blocks that wants picks. That is called
// under the lock, for blocks that are in slabs.
func (s *shipment) gather(volumes []*volume, wants func(view *rangeView, i int) bool) error {
	return s.gatherBy(volumes, func(view *rangeView) error {
		s.pool.mu.Lock()
		defer s.pool.mu.Unlock()
		for i, l := range view.locations {
			if l.Slab != nil && wants(view, i) {
				s.pick(view.pointers[i])
			}
		}
		return nil
	})
}

// gatherBy walks volumes, and ships what pick picks of each range.
func (s *shipment) gatherBy(volumes []*volume, pick func(*rangeView) error) error {
	w := &walk{pool: s.pool, ctx: s.ctx, seen: map[pointer.ID]bool{}, onRange: func(view *rangeView) error {
		if err := pick(view); err != nil {
			return err
		}
		return s.shipPickedFrom(maxPicked)
	}}
	for _, v := range volumes {
		if err := w.volume(v); err != nil {
			return err
		}
	}
	if err := s.shipPickedFrom(1); err != nil {
		return err
	}
	return s.unreadable
}

func (s *shipment) pick(to pointer.Pointer) {
	if s.picked == nil {
		s.picked = map[pointer.ID]*slotSet{}
	}
	set := s.picked[to.ID]
	if s.bySlot {
		set = cmp.Or(set, new(slotSet))
		set.add(to.Slot)
	}
	s.picked[to.ID] = set
}

// shipPickedFrom ships what has been picked, if it is at least so many chunks.
// It goes round again for what a merge has moved in the meantime.
func (s *shipment) shipPickedFrom(least int) error {
	if len(s.picked) < least {
		return nil
	}
	defer clear(s.picked)
	tried := map[*chunkmap.Slab]bool{}
	for {
		sources, blocks, err := s.sourcesOfPicked()
		sources = slices.DeleteFunc(sources, func(from *chunkmap.Slab) bool { return tried[from] })
		if len(sources) == 0 || err != nil {
			return err
		}
		s.totalBytes.Store(s.doneBytes.Load() + blocks*blockBytes)
		if err := s.ship(sources); err != nil {
			return err
		}
		for _, from := range sources {
			tried[from] = true
		}
	}
}

// shipAll ships those of some shipments that have picked at least so many chunks.
func shipAll(shipments map[route]*shipment, least int) error {
	// The order is fixed, so that a simulated history repeats itself.
	for _, r := range slices.SortedFunc(maps.Keys(shipments), func(a, b route) int { return cmp.Compare(fmt.Sprint(a), fmt.Sprint(b)) }) {
		if err := shipments[r].shipPickedFrom(least); err != nil {
			return err
		}
	}
	return nil
}

// sourcesOfPicked lists the slabs that have picked slots still to go, and forgets the chunks that have none.
func (s *shipment) sourcesOfPicked() (sources []*chunkmap.Slab, blocks int64, err error) {
	p, found := s.pool, map[*chunkmap.Slab]bool{}
	for _, id := range slices.SortedFunc(maps.Keys(s.picked), pointer.ID.Compare) {
		before := blocks
		err := p.do(func() error {
			entry, err := p.chunks.Entry(id)
			for row := 0; entry != nil && row < entry.Rows(); row++ {
				c, placed := entry.Copy(row, 0)
				if placed && entry.Refs(row) > 0 && s.picked[id].has(entry.Slot(row)) {
					if from := p.chunks.Slabs.Get(c.Slab); !s.arrived(entry, row, from) {
						found[from], blocks = true, blocks+1
					}
				}
			}
			return err
		})
		if err != nil {
			return nil, 0, err
		}
		if blocks == before {
			delete(s.picked, id)
		}
	}
	return slices.SortedFunc(maps.Keys(found), func(a, b *chunkmap.Slab) int { return cmp.Compare(a.ID, b.ID) }), blocks, nil
}

// arrived reports that a picked slot, which is read from a slab, is where the
// route leads. For a backup, it also sees to it that the slot stays there.
func (s *shipment) arrived(entry chunkmap.Entry, row int, in *chunkmap.Slab) bool {
	if s.backup != 0 {
		there, found := s.pool.copyIn(entry, row, s.account)
		if found {
			s.pool.markForBackup(s.pool.chunks.Slabs.Get(there.Slab), s.backup)
		}
		return found
	}
	return (in.Tier() == s.tier || s.anyLocal && in.Object == nil) && (s.region == 0 || s.region == in.Region)
}

// copyIn finds a slot's copy in a sound object of an account, or with 0 of any.
func (p *Pool) copyIn(entry chunkmap.Entry, row int, account uint32) (chunkmap.Copy, bool) {
	for c := range entry.Copies(row) {
		if in := p.chunks.Slabs.Get(c.Slab); in.Object != nil && !in.Stuck && (account == 0 || account == in.Object.Account) {
			return c, true
		}
	}
	return chunkmap.Copy{}, false
}

// ship moves the slots that are read from these slabs, region by region.
func (s *shipment) ship(sources []*chunkmap.Slab) error {
	p, byRegion := s.pool, map[uint32][]*chunkmap.Slab{}
	p.mu.Lock()
	for _, from := range sources {
		region := cmp.Or(s.region, from.Region)
		byRegion[region] = append(byRegion[region], from)
	}
	p.mu.Unlock()
	for _, region := range slices.Sorted(maps.Keys(byRegion)) {
		s.cargo = s.newCargo(region)
		if err := p.inParallel(s.ctx, len(byRegion[region]), shippers, func(i int) error { return s.load(byRegion[region][i]) }); err != nil {
			return err
		}
		if err := s.deliver(s.cargo); err != nil {
			return err
		}
	}
	return nil
}

// shipSlabs moves all that is read from some slabs, and frees them.
func (p *Pool) shipSlabs(ctx context.Context, kind string, slabs []*chunkmap.Slab, r route) error {
	if len(slabs) == 0 {
		return nil
	}
	total := locked(p, func() (n int64) {
		for _, s := range slabs {
			n += s.Live()
		}
		return n
	})
	activity := p.background.begin(kind, "", total)
	defer activity.end()
	s := p.newShipment(ctx, r)
	defer poll(func(done, _ int64) { activity.done.Store(done) }, func() (done, _ int64) { return s.doneBytes.Load(), 1 })()
	return cmp.Or(s.ship(slabs), p.checkpoint(ifChanged))
}
