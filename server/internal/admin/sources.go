package admin

import (
	"cmp"
	"context"
	"slices"

	"github.com/slabd/slabd/foreignlun"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/jobs"
)

func describeSource(s foreignlun.Source) api.Source {
	mode := api.Overlay
	if s.InPlace {
		mode = api.InPlace
	}
	return api.Source{
		Name: s.Volume, Source: s.Location, Mode: mode, State: string(s.State), Problem: cmp.Or(s.Cause, s.Problem),
		Migrating: s.Migrating, SizeBytes: s.SizeBytes, StagedBytes: s.StagedBytes, DestagedBytes: s.DestagedBytes, Dependents: list(s.Dependents),
	}
}

// addresses lists where this server serves volumes, none of which it may lay a volume or a device over.
func (s *Service) addresses() []string {
	return slices.DeleteFunc([]string{s.Listeners.NBD, s.Listeners.ISCSI}, func(address string) bool { return address == "" })
}

func (s *Service) sources(context.Context, *struct{}) ([]api.Source, error) {
	return s.describeSources(), nil
}

func (s *Service) describeSources() []api.Source {
	sources := []api.Source{}
	for _, source := range s.Sources.List() {
		sources = append(sources, describeSource(source))
	}
	return sources
}

// sourceOf finds the source that a volume lies over.
func (s *Service) sourceOf(volume string) (foreignlun.Source, error) {
	v, err := s.Pool.Volume(volume)
	if err != nil {
		return foreignlun.Source{}, err
	}
	for _, source := range s.Sources.List() {
		if source.ID == v.Source {
			return source, nil
		}
	}
	return foreignlun.Source{}, refuse(layout.ErrInvalid, "volume %q has no foreign source: `slabd foreign list` shows those that have", volume)
}

func (s *Service) importSource(ctx context.Context, in *struct{ Body api.SourceSpec }) (api.Source, error) {
	spec := in.Body
	if err := cleanPaths(&spec.Source); err != nil {
		return api.Source{}, err
	}
	source, err := s.Sources.Import(ctx, foreignlun.ImportOptions{
		Name: spec.Name, Location: spec.Source, InPlace: spec.Mode != api.Overlay, SectorBytes: spec.SectorBytes,
		Objectives: objectiveChanges(spec.Objectives), Listeners: s.addresses(),
	})
	return describeSource(source), err
}

// changeSource describes a volume's source after a change.
func (s *Service) changeSource(volume string, change func(foreignlun.Source) error) (api.Source, error) {
	source, err := s.sourceOf(volume)
	if err == nil {
		err = change(source)
	}
	if err == nil {
		source, err = s.sourceOf(volume)
	}
	return describeSource(source), err
}

func (s *Service) acceptSource(ctx context.Context, in *namedWith[api.Acceptance]) (api.Source, error) {
	return s.changeSource(in.Name, func(source foreignlun.Source) error {
		if in.Body.Source != "" {
			if err := cleanPaths(&in.Body.Source); err != nil {
				return err
			}
		}
		return s.Sources.Accept(ctx, source.ID, in.Body.Source, s.addresses())
	})
}

func (s *Service) stopMigration(ctx context.Context, in *named) (api.Source, error) {
	return s.changeSource(in.Name, func(foreignlun.Source) error { return s.Pool.StopMigration(ctx, in.Name) })
}

func (s *Service) startSourceJob(kind api.JobKind, volume string, work func(context.Context, string, func(doneBytes, totalBytes int64)) error) (api.Job, error) {
	if _, err := s.sourceOf(volume); err != nil {
		return api.Job{}, err
	}
	return s.Jobs.Start(jobs.Spec{
		Kind: kind, Subject: volume,
		Work: func(ctx context.Context, progress func(doneBytes, totalBytes int64)) error {
			return work(ctx, volume, progress)
		},
	})
}

func (s *Service) destage(_ context.Context, in *named) (api.Job, error) {
	return s.startSourceJob(api.JobDestage, in.Name, s.Pool.Destage)
}

func (s *Service) release(_ context.Context, in *named) (api.Job, error) {
	return s.startSourceJob(api.JobRelease, in.Name, s.Pool.Release)
}

func (s *Service) migrate(_ context.Context, in *namedWith[api.Migration]) (api.Job, error) {
	return s.startSourceJob(api.JobMigrate, in.Name, func(ctx context.Context, volume string, progress func(int64, int64)) error {
		return s.Pool.Migrate(ctx, volume, in.Body.BytesPerSecond, progress)
	})
}
