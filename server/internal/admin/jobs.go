package admin

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/jobs"
)

var errNoJob = errors.New("no such job")

type jobRequest struct {
	ID     int64 `path:"id"`
	WaitMS int   `query:"wait_ms" minimum:"0" maximum:"60000" doc:"How long to wait for the job to end."`
}

func (s *Service) jobs(context.Context, *struct{}) ([]api.Job, error) {
	list := s.Jobs.List()
	for _, a := range s.Pool.Activities() {
		list = append(list, api.Job{
			Kind: api.JobKind(a.Kind), Subject: a.Subject, State: api.JobRunning,
			DoneBytes: a.DoneBytes, TotalBytes: a.TotalBytes,
		})
	}
	return list, nil
}

func (s *Service) startJob(_ context.Context, in *struct{ Body api.JobSpec }) (api.Job, error) {
	// The request's schema admits only these kinds.
	work := map[api.JobKind]jobs.Work{api.JobWait: s.Pool.Wait, api.JobGC: s.Pool.Reclaim}
	return s.Jobs.Start(in.Body.Kind, work[in.Body.Kind])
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
