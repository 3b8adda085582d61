package admin

import (
	"context"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/api"
)

// named is a request for a volume or a snapshot.
type named struct {
	Name string `path:"name"`
}

type namedWith[Body any] struct {
	Name string `path:"name"`
	Body Body
}

type lookUpRequest struct {
	Name string `path:"name"`
	Measuring
}

// Measuring is exported only for huma, which skips other embedded types.
type Measuring struct {
	Measure bool `query:"measure" default:"true" doc:"Measure the space taken, for up to two seconds."`
}

type deleteRequest struct {
	Name string `path:"name"`
	api.Deletion
}

// Volumes describes a pool's volumes as the API does, without measuring them.
func Volumes(pool *layout.Pool) []api.Volume {
	volumes := []api.Volume{}
	for _, info := range pool.Volumes() {
		volumes = append(volumes, describeVolume(info))
	}
	return volumes
}

func describeVolume(v layout.VolumeInfo) api.Volume {
	o := v.Objectives
	if time.Now().After(v.HeldUntil) {
		v.HeldUntil = time.Time{}
	}
	return api.Volume{
		Name: v.Name, UUID: v.UUID, SizeBytes: v.SizeBytes, MappedBytes: v.MappedBytes,
		SectorBytes: v.SectorBytes, Attached: v.Attached, Created: v.Created.UTC(),
		Objectives: api.Objectives{
			Tiering: string(o.Tiering), CoolingSeconds: int64(o.Cooling / time.Second), Compression: o.Compression, Dedup: o.Dedup, Layout: o.Layout,
			MaxIOPS: o.MaxIOPS, MaxBytesPerSecond: o.MaxBytesPerSecond,
		},
		MeetsObjectives: v.Settled, HeldUntil: v.HeldUntil.UTC(), Origin: v.Origin, SnapshotCount: v.Snapshots,
		Schedule: describeSchedule(v.Schedule.Every, v.Schedule.Keep, v.Schedule.Next),
	}
}

func describeSchedule(every time.Duration, keep int, next time.Time) api.Schedule {
	return api.Schedule{EverySeconds: int64(every / time.Second), Keep: keep, Next: next.UTC()}
}

// VolumeSpec is a request for a volume as the pool takes it.
func VolumeSpec(spec api.VolumeSpec) layout.VolumeSpec {
	return layout.VolumeSpec{Name: spec.Name, SizeBytes: spec.SizeBytes, SectorBytes: spec.SectorBytes, Objectives: objectiveChanges(spec.Objectives)}
}

func objectiveChanges(c api.ObjectiveChanges) layout.ObjectiveChanges {
	return layout.ObjectiveChanges{
		Tiering: (*layout.Tiering)(c.Tiering), Cooling: duration(c.CoolingSeconds), Compression: c.Compression, Dedup: c.Dedup, Layout: c.Layout,
		MaxIOPS: c.MaxIOPS, MaxBytesPerSecond: c.MaxBytesPerSecond,
	}
}

func (s *Service) volumes(ctx context.Context, in *Measuring) (volumes []api.Volume, err error) {
	ctx, cancel := context.WithTimeout(ctx, measuringTime)
	defer cancel()
	volumes = Volumes(s.Pool)
	for i := 0; in.Measure && i < len(volumes) && err == nil; i++ {
		volumes[i].Usage, err = s.usage(ctx, volumes[i].Name)
	}
	return volumes, err
}

func (s *Service) volume(ctx context.Context, in *lookUpRequest) (v api.VolumeDetail, err error) {
	if v.Volume, err = s.lookUp(in.Name); err != nil {
		return v, err
	}
	snapshots, err := s.Pool.Snapshots(in.Name)
	if err != nil {
		return v, err
	}
	v.Snapshots = describeSnapshots(snapshots)
	if source, err := s.sourceOf(in.Name); err == nil { // Most volumes have none.
		v.Foreign = new(describeSource(source))
	}
	if v.Rules, err = s.Gate.Rules(in.Name); err != nil {
		v.Rules, v.RulesProblem = []api.Rule{}, err.Error()
	}
	if !in.Measure {
		return v, nil
	}
	return v, s.measureVolume(ctx, &v)
}

func (s *Service) lookUp(name string) (api.Volume, error) {
	info, err := s.Pool.Volume(name)
	return describeVolume(info), err
}

// changed describes a volume after a change, unless that failed.
func (s *Service) changed(name string, err error) (api.Volume, error) {
	if err != nil {
		return api.Volume{}, err
	}
	return s.lookUp(name)
}

func (s *Service) createVolume(_ context.Context, in *struct{ Body api.VolumeSpec }) (api.Volume, error) {
	info, err := s.Pool.CreateVolume(VolumeSpec(in.Body))
	return describeVolume(info), err
}

func (s *Service) resizeVolume(_ context.Context, in *namedWith[api.Resize]) (api.Volume, error) {
	return s.changed(in.Name, s.Gate.Resize(in.Name, in.Body.SizeBytes, in.Body.Shrink))
}

func (s *Service) renameVolume(_ context.Context, in *namedWith[api.Rename]) (api.Volume, error) {
	return s.changed(in.Body.Name, s.Gate.Rename(in.Name, in.Body.Name))
}

func (s *Service) setObjectives(_ context.Context, in *namedWith[api.ObjectiveChanges]) (api.Volume, error) {
	return s.changed(in.Name, s.Pool.SetObjectives(in.Name, objectiveChanges(in.Body)))
}

func (s *Service) deleteVolume(_ context.Context, in *deleteRequest) (api.Volume, error) {
	volume, err := s.lookUp(in.Name)
	if err != nil {
		return volume, err
	}
	return volume, s.Gate.Delete(in.Name, in.Deletion)
}
