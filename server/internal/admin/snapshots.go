package admin

import (
	"context"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/disk"
)

type snapshotsRequest struct {
	Volume string `query:"volume" doc:"List only this volume's."`
	Measuring
}

type diffRequest struct {
	From   string `path:"name"`
	To     string `query:"to" required:"true" doc:"The other snapshot."`
	Offset int64  `query:"offset" minimum:"0" doc:"The previous page's next_offset."`
	Limit  int    `query:"limit" minimum:"1" maximum:"65536" default:"4096" doc:"About how many changes a page has."`
}

func describeSnapshots(infos []layout.SnapshotInfo) []api.Snapshot {
	snapshots := make([]api.Snapshot, len(infos))
	for i, s := range infos {
		snapshots[i] = api.Snapshot{
			Name: s.Name, UUID: s.UUID, SizeBytes: s.SizeBytes, MappedBytes: s.MappedBytes,
			Attached: s.Attached, Created: s.Created.UTC(), Scheduled: s.Scheduled,
		}
	}
	return snapshots
}

func (s *Service) snapshots(ctx context.Context, in *snapshotsRequest) ([]api.Snapshot, error) {
	infos, err := s.Pool.Snapshots(in.Volume)
	if err != nil {
		return nil, err
	}
	snapshots := describeSnapshots(infos)
	if !in.Measure {
		return snapshots, nil
	}
	return snapshots, s.measureSnapshots(ctx, snapshots)
}

func (s *Service) snapshot(ctx context.Context, in *lookUpRequest) (api.Snapshot, error) {
	infos, err := s.Pool.Snapshots(disk.VolumeOf(in.Name))
	if err != nil {
		return api.Snapshot{}, err
	}
	for i, info := range infos {
		if info.Name == in.Name {
			found := describeSnapshots(infos[i : i+1])
			if in.Measure {
				err = s.measureSnapshots(ctx, found)
			}
			return found[0], err
		}
	}
	return api.Snapshot{}, refuse(layout.ErrNotFound, "there is no snapshot %.130q: `slabd snapshot list %s` shows those there are", in.Name, disk.VolumeOf(in.Name))
}

func (s *Service) createSnapshots(_ context.Context, in *struct{ Body api.SnapshotSpec }) ([]api.Snapshot, error) {
	infos, err := s.Pool.CreateSnapshots(in.Body.Names)
	return describeSnapshots(infos), err
}

func (s *Service) deleteSnapshot(ctx context.Context, in *named) (api.Snapshot, error) {
	snapshot, err := s.snapshot(ctx, &lookUpRequest{Name: in.Name})
	if err != nil {
		return snapshot, err
	}
	return snapshot, s.Pool.DeleteSnapshot(in.Name)
}

func (s *Service) rollBack(_ context.Context, in *named) (api.Volume, error) {
	return s.changed(disk.VolumeOf(in.Name), s.Pool.Rollback(in.Name))
}

func (s *Service) clone(_ context.Context, in *namedWith[api.CloneSpec]) (api.Volume, error) {
	info, err := s.Pool.Clone(in.Name, in.Body.Name, objectiveChanges(in.Body.Objectives))
	return describeVolume(info), err
}

func (s *Service) diff(_ context.Context, in *diffRequest) (api.DiffPage, error) {
	changes, next, err := s.Pool.Diff(in.From, in.To, in.Offset, in.Limit)
	page := api.DiffPage{Changes: make([]api.Change, len(changes)), NextOffset: next}
	for i, change := range changes {
		page.Changes[i] = api.Change(change)
	}
	return page, err
}

func (s *Service) setSchedule(_ context.Context, in *namedWith[api.Schedule]) (api.Volume, error) {
	return s.changed(in.Name, s.Pool.SetSchedule(in.Name, time.Duration(in.Body.EverySeconds)*time.Second, in.Body.Keep))
}
