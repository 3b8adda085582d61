package layout

import (
	"cmp"
	"context"
	"errors"
	"math"
	"syscall"
	"time"
)

// change runs a step that may lack room until it is done or there is none.
func (p *Pool) change(step func() error) error {
	return p.persist(func() error { return p.do(step) })
}

// persist calls try again after each shortage that it can relieve.
func (p *Pool) persist(try func() error) error { return p.persistBy(try, (*Pool).makeRoom) }

// changeInPlace and persistInPlace are for whoever has a source's turn, and so cannot wait for destaging.
func (p *Pool) changeInPlace(step func() error) error {
	return p.persistInPlace(func() error { return p.do(step) })
}

func (p *Pool) persistInPlace(try func() error) error { return p.persistBy(try, (*Pool).evictForWrite) }

// makeRoom sends data out of a full pool, and reports whether it could.
func (p *Pool) makeRoom() bool { return p.destageForWrite() || p.evictForWrite() }

func (p *Pool) persistBy(try func() error, makeRoom func(*Pool) bool) error {
	// Other writers may take the room that an eviction has made.
	const maxEvictions = 1000
	for settled, hopeless, evictions := false, false, 0; ; {
		err := try()
		lack, ok := errors.AsType[shortage](err)
		if !ok {
			return err
		}
		if lack == lacksCapacity && settled {
			if hopeless {
				return errNoSpace
			}
			// There is one more try even then, as the background may have left nothing to do.
			evictions++
			hopeless = evictions > maxEvictions || !makeRoom(p)
			continue
		}
		settled = settled || lack == lacksCapacity
		err = p.relieve(lack)
		if errors.Is(err, errHost) && evictions < maxEvictions && p.evictForHost(context.Background()) == nil && !p.raid.HostFull() {
			evictions++
		} else if err != nil {
			return err
		}
	}
}

func (p *Pool) relieve(lack shortage) error {
	switch lack {
	case lacksStaging:
		return p.relieveStaging()
	case lacksPoint:
		return p.relievePoint()
	case lacksPause:
		time.Sleep(time.Until(locked(p, func() time.Time { return p.space.notBefore })))
		return nil
	case lacksCapacity:
		return p.settleUsage()
	}
	p.space.reliefMu.Lock()
	defer p.space.reliefMu.Unlock()
	if lack == lacksHostRoom {
		return p.relieveHost()
	}
	need := int64(p.sizes().stepBlocks()) * blockBytes
	reached, err := p.makeHeadroom(context.Background(), func(budget) int64 { return need })
	if err == nil && !reached {
		return errNoSpace
	}
	return err
}

func (p *Pool) relieveStaging() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stage.blocks+p.sizes().stepBlocks() <= p.sizes().stagedBlocks {
		return nil
	}
	if p.stage.blocks == p.stage.openBlocks {
		p.stage.sealAll()
	}
	return p.placeOrWait(math.MaxUint64)
}

func (p *Pool) relievePoint() error {
	if err := p.checkpoint(ifDue); err != nil {
		return err
	}
	// Deltas pile up if nothing in the background is writing a new base.
	if p.catalog.SpaceBytes() > p.sizes().hardened(2*(p.catalog.BaseBytes()+p.sizes().deltaBytes)) {
		return p.rebase(context.Background())
	}
	return nil
}

// settleUsage makes the count of used bytes exact, before a write is refused.
func (p *Pool) settleUsage() error {
	if err := errors.Join(p.drain(), p.finishDeletes(context.Background(), nil)); err != nil {
		return err
	}
	if p.catalog.BaseBytes() > p.capacityBytes()/1000*catalogPerMille {
		return p.checkpoint(ifChanged) // The catalog's size counts, and is known only at points.
	}
	return nil
}

// relieveHost gives the file system back what it can, until the working reserve is whole.
func (p *Pool) relieveHost() error {
	for moved := true; p.raid.HostFull(); {
		if !moved {
			return errHost
		}
		ctx := context.Background()
		p.sizeCache()
		err := cmp.Or(p.finishDeletes(ctx, nil), p.checkpoint(ifChanged), p.tendDevices(ctx))
		if err == nil && p.raid.HostFull() {
			moved, err = p.move(anyGain, math.MaxUint64)
		}
		if errors.Is(err, syscall.ENOSPC) {
			return errHost
		} else if err != nil {
			return err
		}
	}
	return nil
}
