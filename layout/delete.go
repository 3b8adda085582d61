package layout

import (
	"context"

	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/tree"
)

// DeleteVolume deletes a volume at once. Its space comes back in the background.
func (p *Pool) DeleteVolume(name string) error {
	defer p.background.moves.kick()
	return p.administer(func() error {
		v, err := p.volumes.find(name)
		if err != nil {
			return err
		}
		if err := v.checkDetached(); err != nil {
			return err
		}
		record := v.record
		record.Deleted = true
		_, err = p.saveVolume(v.id, record)
		return err
	})
}

// finishDeletes empties the trees of deleted volumes. That is an ordinary trim,
// so it takes no memory of its own and goes on after a crash where it was.
func (p *Pool) finishDeletes(ctx context.Context, progress func(done, total int64)) error {
	for {
		more, err := p.deleteStep(progress)
		if err == nil {
			err = ctx.Err()
		}
		if !more || err != nil {
			return err
		}
	}
}

func (p *Pool) deleteStep(progress func(done, total int64)) (more bool, err error) {
	var done, total int64
	err = p.change(func() (err error) {
		v := p.volumes.nextDeleted()
		if more = v != nil; !more {
			return nil
		}
		if err := p.admit(0); err != nil {
			return err
		}
		if v.tree.Root.Kind == pointer.Hole {
			p.volumes.drop(v)
			p.journal.logDropVolume(v)
			return nil
		}
		v.deleting.next, err = p.clearStep(v, v.deleting.next%tree.MaxBlocks, tree.MaxBlocks, pointer.Hole, true)
		total = v.deleting.totalBytes
		done = total - v.tree.Root.Mapped()*blockBytes
		return err
	})
	if progress != nil && total > 0 {
		progress(done, total)
	}
	return more, err
}
