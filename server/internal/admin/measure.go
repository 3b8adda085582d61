package admin

import (
	"context"
	"errors"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/api"
)

// measuringTime is how long one request walks metadata. The pool finishes the
// rest in the background, for the next request.
const measuringTime = 2 * time.Second

func (s *Service) usage(ctx context.Context, name string) (api.Usage, error) {
	m, err := s.Pool.Usage(ctx, name)
	if err != nil || m.At.IsZero() {
		return api.Usage{}, unlessGone(err)
	}
	return api.Usage{FreedBytes: &m.Value.FreedBytes, ExclusiveBytes: &m.Value.ExclusiveBytes, Measured: m.At.UTC()}, nil
}

// unlessGone lets a list stand though one of its entries was deleted meanwhile.
func unlessGone(err error) error {
	if errors.Is(err, layout.ErrNotFound) {
		return nil
	}
	return err
}

func (s *Service) measureVolume(ctx context.Context, v *api.VolumeDetail) (err error) {
	ctx, cancel := context.WithTimeout(ctx, measuringTime)
	defer cancel()
	if v.Usage, err = s.usage(ctx, v.Name); err != nil {
		return err
	}
	m, err := s.Pool.Footprint(ctx, v.Name)
	if err != nil {
		return err
	}
	if f := &m.Value; !m.At.IsZero() {
		v.LayoutScore, v.LowestLayoutScore = &f.LayoutScore, &f.LowestLayoutScore
		v.Stored = api.Stored{SSDBytes: &f.SSDBytes, HDDBytes: &f.HDDBytes, CloudBytes: &f.CloudBytes, ForeignBytes: &f.ForeignBytes, StagedBytes: &f.StagedBytes}
	}
	return s.measureSnapshots(ctx, v.Snapshots)
}

func (s *Service) measureSnapshots(ctx context.Context, snapshots []api.Snapshot) (err error) {
	ctx, cancel := context.WithTimeout(ctx, measuringTime)
	defer cancel()
	for i := 0; i < len(snapshots) && err == nil; i++ {
		snapshots[i].Usage, err = s.usage(ctx, snapshots[i].Name)
	}
	return err
}
