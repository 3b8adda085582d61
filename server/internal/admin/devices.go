package admin

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/slabd/slabd/foreignlun"
	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/devices"
)

var errRelative = errors.New("a path must be absolute")

// cleanPaths refuses paths and URLs that would depend on the server's working directory.
func cleanPaths(paths ...*string) error {
	for _, path := range paths {
		resolved, err := foreignlun.Resolve(*path)
		if err != nil {
			return err
		}
		if !filepath.IsAbs(*path) && resolved != *path {
			return fmt.Errorf("%q: %w", *path, errRelative)
		}
		*path = resolved
	}
	return nil
}

func (s *Service) offer(claim api.Claim, offered ...api.NewDevice) (devices.Offer, error) {
	o := devices.Offer{SizeBytes: claim.SizeBytes, Force: claim.Force, Listeners: s.addresses()}
	for _, d := range offered {
		if err := cleanPaths(&d.Path); err != nil {
			return o, err
		}
		o.Candidates = append(o.Candidates, devices.Candidate{Path: d.Path, Tier: devices.TierNamed(d.Tier)})
	}
	return o, nil
}

func (s *Service) addDevices(ctx context.Context, in *struct{ Body api.Addition }) (api.Added, error) {
	o, err := s.offer(in.Body.Claim, in.Body.Devices...)
	if err != nil {
		return api.Added{}, err
	}
	added, readmitted, err := s.Roster.Add(ctx, o)
	return api.Added{Added: list(added), Readmitted: list(readmitted)}, err
}

func (s *Service) removeDevice(_ context.Context, in *struct{ Body api.Removal }) (api.Job, error) {
	if err := cleanPaths(&in.Body.Path); err != nil {
		return api.Job{}, err
	}
	path := s.Roster.Name(in.Body.Path)
	return s.startChange(api.JobRemove, path, func() error { return s.Roster.Remove(path) })
}

func (s *Service) replaceDevice(ctx context.Context, in *struct{ Body api.Replacement }) (api.Job, error) {
	o, err := s.offer(in.Body.Claim, api.NewDevice{Path: in.Body.New})
	if err = errors.Join(cleanPaths(&in.Body.Old), err); err != nil {
		return api.Job{}, err
	}
	old := s.Roster.Name(in.Body.Old)
	return s.startChange(api.JobReplace, old, func() error { return s.Roster.Replace(ctx, old, o) })
}

func (s *Service) failDevice(_ context.Context, in *struct{ Body api.Failure }) (api.Device, error) {
	if err := cleanPaths(&in.Body.Path); err != nil {
		return api.Device{}, err
	}
	path := s.Roster.Name(in.Body.Path)
	if err := s.Pool.FailDevice(path, in.Body.Force); err != nil {
		return api.Device{}, err
	}
	for _, d := range Status(s.Pool).Devices {
		if d.Path == path {
			return d, nil
		}
	}
	return api.Device{}, fmt.Errorf("%s has just been removed: %w", path, raid.ErrStranger)
}

func (s *Service) reshape(_ context.Context, in *struct{ Body api.Shape }) (api.Job, error) {
	shape := raid.Shape{Data: raid.Auto, Parity: raid.Auto}
	if in.Body.Data != nil {
		shape.Data = *in.Body.Data
	}
	if in.Body.Parity != nil {
		shape.Parity = *in.Body.Parity
	}
	return s.startChange(api.JobReshape, "", func() error { return s.Pool.ChangeDevices(raid.Change{Shape: &shape}) })
}

func (s *Service) rebuildRate(context.Context, *struct{}) (api.RebuildRate, error) {
	return api.RebuildRate{BytesPerSecond: s.Pool.Status().RebuildRate}, nil
}

func (s *Service) setRebuildRate(_ context.Context, in *struct{ Body api.RebuildRate }) (api.RebuildRate, error) {
	return in.Body, s.Pool.SetRebuildRate(in.Body.BytesPerSecond)
}
