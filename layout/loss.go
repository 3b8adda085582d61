package layout

import (
	"context"
	"errors"
	"maps"
	"syscall"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
)

const (
	maxDamaged    = 1 << 16
	maxLossRanges = 1000
)

// Loss is what a volume or a snapshot has lost.
type Loss struct {
	Name  string
	Bytes int64
	// Ranges lists no more than the first 1,000.
	Ranges []Span
}

// lossState is what is known to be lost. It is found again after a restart: at
// once where devices are missing, and otherwise by reads and scrubs. Guarded by Pool.mu.
type lossState struct {
	// damaged is the slots, by slab and offset, that no reconstruction verifies.
	damaged map[slotAt]slab.Slot
	// rescued slabs have nothing left that can be read.
	rescued map[slab.ID]bool
	// noted says that there is damage that the list does not have yet.
	noted bool
	list  []Loss
	// state is the pool's when the list was made.
	state uint64
}

type slotAt struct {
	slab   slab.ID
	offset uint32
}

func (p *Pool) noteLost(id slab.ID, slot slab.Slot) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := p.chunks.Slabs.Get(id)
	if s != nil && len(p.loss.damaged) < maxDamaged && !p.isLost(chunkmap.Location{Slab: s, Offset: slot.Offset, Length: slot.Length}) {
		p.loss.damaged[slotAt{id, slot.Offset}], p.loss.noted = slot, true
	}
}

// noteStuck reports whether it is news that the slab cannot be read whole.
func (p *Pool) noteStuck(id slab.ID) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := p.chunks.Slabs.Get(id)
	if s == nil || s.Stuck {
		return false
	}
	s.Stuck, s.Shed, p.loss.noted = true, false, true
	return true
}

// reconsiderDamage tries again what could not be read, as when a device has come back.
func (p *Pool) reconsiderDamage() {
	p.eachSlab(func(s *chunkmap.Slab) { s.Stuck = false })
	p.mu.Lock()
	defer p.mu.Unlock()
	out := make([]byte, blockBytes)
	for at, slot := range maps.Clone(p.loss.damaged) {
		if s := p.chunks.Slabs.Get(at.slab); s != nil {
			s.Pin()
			p.mu.Unlock()
			err := readRun(p.raid, []wanted{{chunkmap.Location{Slab: s, Offset: slot.Offset, Length: slot.Length}, pointer.Pointer{Value: slot.Checksum}, out}}, true)
			s.Unpin()
			if p.mu.Lock(); err == nil {
				delete(p.loss.damaged, at)
			}
		}
	}
	clear(p.loss.rescued)
	p.loss.noted = true
}

func (p *Pool) isLost(l chunkmap.Location) bool {
	if l.Slab == nil || l.Remote() {
		return l.Remote() && l.Slab.Stuck
	}
	_, damaged := p.loss.damaged[slotAt{l.Slab.ID, l.Offset}]
	return damaged || !l.Slab.Placement.Reachable(int64(l.Offset), int64(l.Length))
}

// tendLoss lists what is lost, and moves to safety what lies beside it.
func (p *Pool) tendLoss(ctx context.Context) error {
	p.mu.Lock()
	state := p.state()
	due := p.loss.noted || p.loss.list != nil && p.loss.state != state
	p.loss.noted = false
	p.mu.Unlock()
	if !due {
		return nil
	}
	if p.raid.Status().Lost && p.catalog.Exposed() {
		p.catalog.WantRebase()
	}
	for {
		r := p.planRescue()
		list, err := p.surveyLoss(ctx, r)
		if err != nil {
			p.reconsiderDamage() // So that the list is made again.
			return err
		}
		p.mu.Lock()
		p.loss.list, p.loss.state = list, state
		p.mu.Unlock()
		if err = p.rescue(ctx, r); err == nil && len(r) < rescueSlabs {
			return p.rebase(ctx)
		} else if errors.Is(err, syscall.ENOSPC) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func (p *Pool) surveyLoss(ctx context.Context, r rescue) (list []Loss, err error) {
	var volumes []*volume
	exposed := p.raid.Status().Lost || len(p.objectsWhere(func(s *chunkmap.Slab) bool { return s.Stuck && s.Live() > 0 })) > 0
	p.mu.Lock()
	maps.DeleteFunc(p.loss.damaged, func(at slotAt, _ slab.Slot) bool { return p.chunks.Slabs.Get(at.slab) == nil })
	maps.DeleteFunc(p.loss.rescued, func(id slab.ID, _ bool) bool { return p.chunks.Slabs.Get(id) == nil })
	if exposed || len(p.loss.damaged)+len(r) > 0 {
		for _, v := range p.volumes.inOrder() {
			volumes = append(volumes, v.family()...)
		}
	}
	p.mu.Unlock()
	for _, v := range volumes {
		loss := Loss{Name: locked(p, v.name)}
		w := &walk{pool: p, ctx: ctx, onRange: func(view *rangeView) error {
			p.mu.Lock()
			defer p.mu.Unlock()
			for i, l := range view.locations {
				to, block := view.pointers[i], view.first+int64(i)
				if p.isLost(l) {
					loss.add(block*blockBytes, min(blockBytes, v.record.SizeBytes-block*blockBytes))
				} else if slots := r[l.Slab]; slots != nil {
					slots[l.Offset] = contentSlot{slab.Slot{Number: to.Slot, Length: l.Length, Offset: l.Offset, Block: block, Checksum: to.Value}, to.ID}
				}
			}
			return nil
		}}
		if err := w.volume(v); err != nil {
			return nil, err
		}
		if loss.Bytes > 0 {
			list = append(list, loss)
		}
	}
	return list, nil
}

func (l *Loss) add(offset, length int64) {
	l.Bytes += length
	if n := len(l.Ranges); n > 0 && l.Ranges[n-1].Offset+l.Ranges[n-1].Length == offset {
		l.Ranges[n-1].Length += length
	} else if n < maxLossRanges {
		l.Ranges = append(l.Ranges, Span{offset, length})
	}
}
