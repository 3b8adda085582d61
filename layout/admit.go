package layout

import (
	"cmp"
	"time"
)

// shortage ends a step that lacks room of some kind. relieve makes the room.
type shortage uint8

const (
	lacksStaging  shortage = iota // too many blocks are staged
	lacksPoint                    // the journal or the changed pages need a consistency point
	lacksHeadroom                 // the mover has fallen behind
	lacksPause                    // it is about to
	lacksCapacity                 // the pool is full, unless something is about to be freed
	lacksHostRoom                 // so is the file system under it
)

func (s shortage) Error() string { return "waiting for room" }

// admit checks that a step may change the maps, and stage this many blocks.
func (p *Pool) admit(blocks int) error {
	if err := cmp.Or(p.stopped, p.raid.Halted()); err != nil {
		return err
	}
	if p.pointDue() || p.muchRetired() {
		p.background.points.kick()
	}
	switch {
	case blocks > 0 && p.raid.HostFull():
		return lacksHostRoom
	case p.stage.blocks+blocks > p.sizes().stagedBlocks:
		return lacksStaging
	case !p.journal.rooted, p.journal.usedBytes(p.stage.blocks+blocks) > p.journal.mirror.Len(), p.pagesFull():
		return lacksPoint
	}
	p.background.changes++
	return nil
}

// admitOps is admit for a step that journals more than a few ops: about so many bytes.
func (p *Pool) admitOps(bytes int) error {
	if err := p.admit(0); err != nil || p.journal.usedBytes(p.stage.blocks)+int64(bytes) <= p.journal.mirror.Len() {
		return err
	}
	if p.pointDue() {
		return lacksPoint
	}
	return errTooManyOps
}

// admitBlocks checks that the pool can take blocks now. As the headroom
// shrinks, it spaces them out more and more, so that writers slow down to the
// mover's pace instead of running into a wall.
func (p *Pool) admitBlocks(blocks int, b budget) error {
	if blocks == 0 || b.headroom >= max(b.lowWater, int64(blocks)*blockBytes) {
		return nil
	}
	p.background.moves.kick()
	if b.headroom < int64(blocks)*blockBytes {
		return lacksHeadroom
	}
	if short := 1 - 2*float64(b.headroom)/float64(b.lowWater); short > 0 {
		const longestPause = 200 * time.Microsecond // for one block
		now := time.Now()
		if p.space.notBefore.Sub(now) > time.Millisecond {
			return lacksPause
		}
		if p.space.notBefore.Before(now) {
			p.space.notBefore = now
		}
		p.space.notBefore = p.space.notBefore.Add(time.Duration(short * short * float64(blocks) * float64(longestPause)))
	}
	return nil
}
