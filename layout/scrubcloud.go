package layout

import (
	"cmp"
	"context"
	"errors"
	"sync"

	"github.com/slabd/slabd/layout/internal/chunkmap"
)

// CloudScrub is the result of ScrubCloud.
type CloudScrub struct {
	Objects, LostObjects int
	CheckedBytes         int64
	// RepairedBytes is the live blocks of lost objects that had another copy, and LostBytes those that had none.
	RepairedBytes, LostBytes int64
}

// ScrubCloud downloads and verifies every object that has a live block or that a
// backup keeps. What a lost one held is sent again, if there is a copy on the devices.
func (p *Pool) ScrubCloud(ctx context.Context, progress func(done, total int64)) (result CloudScrub, err error) {
	err = p.tiering.jobTurn.Take(ctx, func() error {
		lost, err := p.verifyObjects(ctx, &result, progress)
		if err != nil {
			return err
		}
		liveBytes := func() (n int64) {
			for _, s := range lost {
				n += s.Live()
			}
			return n
		}
		before := locked(p, liveBytes)
		err = p.tiering.objectTurn.Take(ctx, func() error { return p.shedCopies(ctx, 0) })
		result.LostObjects, result.LostBytes = len(lost), locked(p, liveBytes)
		result.RepairedBytes = before - result.LostBytes
		return cmp.Or(err, p.checkpoint(ifChanged), p.realign(ctx))
	})
	return result, err
}

func (p *Pool) verifyObjects(ctx context.Context, result *CloudScrub, progress func(done, total int64)) (lost []*chunkmap.Slab, err error) {
	var total int64
	needed := func(s *chunkmap.Slab) bool { return s.Live() > 0 || p.kept(s) && p.chunks.Slabs.Get(s.ID) == s }
	objects := p.objectsWhere(needed)
	for _, s := range objects {
		total += s.Object.SizeBytes
	}
	var mu sync.Mutex
	err = p.inParallel(ctx, len(objects), shippers, func(i int) (err error) {
		s := objects[i]
		defer s.Unpin()
		if locked(p, func() bool { s.Pin(); return needed(s) }) {
			_, err = p.fetchObject(ctx, s)
		}
		mu.Lock()
		defer mu.Unlock()
		if errors.Is(err, ErrObjectLost) {
			lost, err = append(lost, s), nil
		}
		if result.Objects, result.CheckedBytes = result.Objects+1, result.CheckedBytes+s.Object.SizeBytes; progress != nil {
			progress(result.CheckedBytes, total)
		}
		return err
	})
	return lost, err
}
