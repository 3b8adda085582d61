package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/jobs"
)

var errNoJob = errors.New("no such job")

type jobRequest struct {
	ID     int64 `path:"id"`
	WaitMS int   `query:"wait_ms" minimum:"0" maximum:"60000" doc:"How long to wait for the job to end."`
}

func (s *Service) jobs(context.Context, *struct{}) ([]api.Job, error) { return s.AllJobs(), nil }

// AllJobs lists the jobs of clients, and then the work that the pool began by itself.
func (s *Service) AllJobs() []api.Job {
	all := s.Jobs.List()
	for _, a := range s.Pool.Activities() {
		all = append(all, api.Job{
			Kind: api.JobKind(a.Kind), Subject: a.Subject, State: api.JobRunning,
			DoneBytes: a.DoneBytes, TotalBytes: a.TotalBytes,
		})
	}
	return all
}

func (s *Service) startJob(_ context.Context, in *struct{ Body api.JobSpec }) (api.Job, error) {
	// The request's schema admits only these kinds.
	spec := map[api.JobKind]jobs.Spec{
		api.JobWait: {Work: s.Pool.Wait}, api.JobGC: {Work: s.reclaim}, api.JobScrub: s.scrubJob(), api.JobScrubCloud: s.cloudScrubJob(),
	}[in.Body.Kind]
	spec.Kind = in.Body.Kind
	return s.Jobs.Start(spec)
}

// reclaim lets backups go before the pool looks for dead objects, and pins after. A store that is out holds up nothing local.
func (s *Service) reclaim(ctx context.Context, progress func(doneBytes, totalBytes int64)) error {
	before := s.Cloud.Collect(ctx)
	return cmp.Or(s.Pool.Reclaim(ctx, progress), s.Cloud.Collect(ctx), before)
}

func (s *Service) cloudScrubJob() jobs.Spec {
	var found layout.CloudScrub
	return jobs.Spec{
		Work: func(ctx context.Context, progress func(doneBytes, totalBytes int64)) (err error) {
			found, err = s.Pool.ScrubCloud(ctx, progress)
			return err
		},
		Finish: func(j *api.Job) {
			j.Scrub = &api.ScrubResult{
				CheckedBytes: found.CheckedBytes, RepairedBytes: found.RepairedBytes, LostBytes: found.LostBytes,
				Objects: found.Objects, LostObjects: found.LostObjects,
			}
		},
	}
}

func (s *Service) scrubJob() jobs.Spec {
	var found raid.Scrub
	return jobs.Spec{
		Work: func(ctx context.Context, progress func(doneBytes, totalBytes int64)) (err error) {
			found, err = s.Pool.Scrub(ctx, progress)
			return err
		},
		Finish: func(j *api.Job) {
			j.DoneBytes, j.TotalBytes, j.Scrub = found.CheckedBytes, found.CheckedBytes, new(scrubState(found).ScrubResult)
		},
	}
}

// startChange makes a change or refuses it, and has a job see the data follow.
func (s *Service) startChange(kind api.JobKind, subject string, change func() error) (api.Job, error) {
	return s.Jobs.Start(jobs.Spec{
		Kind: kind, Subject: subject, Begin: change,
		Work: func(ctx context.Context, progress func(doneBytes, totalBytes int64)) error {
			if err := s.Pool.Realign(ctx, progress); err != nil {
				return err
			}
			return s.Roster.TidyList()
		},
	})
}

func (s *Service) job(ctx context.Context, in *jobRequest) (api.Job, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Duration(in.WaitMS)*time.Millisecond)
	defer cancel()
	job, known := s.Jobs.Await(ctx, in.ID)
	if !known {
		return job, fmt.Errorf("job %d: %w: `slabd jobs` lists the recent ones", in.ID, errNoJob)
	}
	return job, nil
}
