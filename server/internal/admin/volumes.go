package admin

import (
	"context"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/api"
)

type volumeRequest struct {
	Name string `path:"name"`
}

type volumeChange[Change api.Resize | api.Rename] struct {
	Name string `path:"name"`
	Body Change
}

// Volumes describes a pool's volumes as the API does.
func Volumes(pool *layout.Pool) []api.Volume {
	volumes := []api.Volume{}
	for _, info := range pool.Volumes() {
		volumes = append(volumes, describeVolume(info))
	}
	return volumes
}

func describeVolume(v layout.VolumeInfo) api.Volume {
	return api.Volume{
		Name: v.Name, UUID: v.UUID, SizeBytes: v.SizeBytes, MappedBytes: v.MappedBytes,
		SectorBytes: v.SectorBytes, Attached: v.Attached, Created: v.Created.UTC(),
	}
}

// VolumeSpec is a request for a volume as the pool takes it.
func VolumeSpec(spec api.VolumeSpec) layout.VolumeSpec {
	return layout.VolumeSpec{Name: spec.Name, SizeBytes: spec.SizeBytes, SectorBytes: spec.SectorBytes}
}

func (s *Service) volumes(context.Context, *struct{}) ([]api.Volume, error) {
	return Volumes(s.Pool), nil
}

func (s *Service) volume(_ context.Context, in *volumeRequest) (api.Volume, error) {
	return s.lookUp(in.Name)
}

func (s *Service) lookUp(name string) (api.Volume, error) {
	info, err := s.Pool.Volume(name)
	return describeVolume(info), err
}

func (s *Service) createVolume(_ context.Context, in *struct{ Body api.VolumeSpec }) (api.Volume, error) {
	info, err := s.Pool.CreateVolume(VolumeSpec(in.Body))
	return describeVolume(info), err
}

func (s *Service) resizeVolume(_ context.Context, in *volumeChange[api.Resize]) (api.Volume, error) {
	if err := s.Pool.ResizeVolume(in.Name, in.Body.SizeBytes, in.Body.Shrink); err != nil {
		return api.Volume{}, err
	}
	return s.lookUp(in.Name)
}

func (s *Service) renameVolume(_ context.Context, in *volumeChange[api.Rename]) (api.Volume, error) {
	if err := s.Pool.RenameVolume(in.Name, in.Body.Name); err != nil {
		return api.Volume{}, err
	}
	return s.lookUp(in.Body.Name)
}

func (s *Service) deleteVolume(_ context.Context, in *volumeRequest) (api.Volume, error) {
	volume, err := s.lookUp(in.Name)
	if err != nil {
		return volume, err
	}
	return volume, s.Pool.DeleteVolume(in.Name, false)
}
