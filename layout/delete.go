package layout

import (
	"context"
	"slices"
	"syscall"
	"time"

	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/tree"
)

// DeleteVolume deletes a volume at once, with its snapshots if recursive is
// set. Their space comes back in the background. Clones stay.
func (p *Pool) DeleteVolume(name string, recursive bool) error {
	p.adminMu.Lock()
	defer p.adminMu.Unlock()
	family, err := p.beginDelete(name, recursive)
	if err != nil {
		return err
	}
	defer p.admitHosts(family...)
	return p.deleteFamily(family)
}

// deleteFamily is called under adminMu.
func (p *Pool) deleteFamily(family []*volume) error {
	defer p.background.moves.kick()
	slices.Reverse(family) // The volume goes last, so that a crash leaves no snapshot without one.
	for some := range slices.Chunk(family, maxAtOnce) {
		if err := p.administerLocked(func() error { return p.deleteAll(some) }); err != nil {
			return err
		}
	}
	return nil
}

func (p *Pool) beginDelete(name string, recursive bool) ([]*volume, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	v, err := p.volumes.find(name)
	if err != nil {
		return nil, err
	}
	if n := len(v.snapshots); n > 0 && !recursive {
		return nil, refuse(ErrHasSnapshots, "volume %q has %d snapshot(s): add --recursive to delete them too", name, n)
	}
	if v.busy {
		return nil, refuse(syscall.EBUSY, "volume %q is being released", name)
	}
	family := v.family()
	return family, shutOutHosts(family)
}

// DeleteSnapshot deletes a snapshot at once. Its clones stay.
func (p *Pool) DeleteSnapshot(name string) error {
	defer p.background.moves.kick()
	return p.administer(func() error {
		s, err := p.volumes.findSnapshot(name)
		if err == nil {
			err = s.checkDetached()
		}
		if err != nil {
			return err
		}
		return p.deleteAll([]*volume{s})
	})
}

func (p *Pool) deleteAll(volumes []*volume) error {
	for _, v := range volumes {
		record := v.record
		if record.Deleted {
			continue
		}
		record.Deleted, record.Notes = true, nil
		if _, err := p.saveVolume(v.id, record); err != nil {
			return err
		}
		p.noteDemandGone(record)
	}
	return nil
}

// deleteProgress counts the bytes that a deleted volume's tree has let go of.
func (v *volume) deleteProgress() (done, total int64) {
	left := v.tree.Root.Mapped() * blockBytes
	v.deleting.totalBytes = max(v.deleting.totalBytes, left)
	return v.deleting.totalBytes - left, v.deleting.totalBytes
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
			for _, s := range p.sources {
				s.retryAt = time.Time{} // What lacked room may have it now.
			}
			return nil
		}
		done, total = v.deleteProgress()
		v.deleting.next, err = p.clearStep(v, v.deleting.next%tree.MaxBlocks, tree.MaxBlocks, pointer.Hole, true)
		return err
	})
	if progress != nil && total > 0 {
		progress(done, total)
	}
	return more, err
}
