package jobs

import (
	"context"
	"errors"
	"testing"

	"github.com/slabd/slabd/server/api"
)

func TestRunningJobsAreBoundedAndEndOnClose(t *testing.T) {
	table := NewTable()
	endless := func(ctx context.Context, _ func(int64, int64)) error {
		<-ctx.Done()
		return ctx.Err()
	}
	refusal := errors.New("refused")
	if _, err := table.Start(Spec{Begin: func() error { return refusal }}); !errors.Is(err, refusal) || len(table.List()) > 0 {
		t.Errorf("a job that cannot begin: %v, %+v", err, table.List())
	}
	for range maxRunning {
		if _, err := table.Start(Spec{Kind: api.JobWait, Work: endless}); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := table.Start(Spec{Begin: func() error { return refusal }}); !errors.Is(err, ErrBusy) {
		t.Errorf("one too many: %v", err)
	}
	table.Close()
	if job, _ := table.Await(t.Context(), 1); job.State != api.JobFailed || job.Error != ErrStopped.Error() {
		t.Errorf("after Close: %+v", job)
	}
	if _, err := table.Start(Spec{Kind: api.JobWait, Work: endless}); !errors.Is(err, ErrStopped) {
		t.Errorf("starting after Close: %v", err)
	}
}

func TestOldJobsAreForgotten(t *testing.T) {
	table := NewTable()
	defer table.Close()
	for range maxEnded + 1 {
		started, err := table.Start(Spec{Kind: api.JobGC, Work: func(_ context.Context, progress func(int64, int64)) error {
			progress(3, 4)
			return nil
		}})
		job, _ := table.Await(t.Context(), started.ID)
		if err != nil || job.State != api.JobDone || job.DoneBytes != 4 || job.TotalBytes != 4 {
			t.Fatalf("%+v, %v", job, err)
		}
	}
	if _, known := table.Await(t.Context(), 1); known || len(table.List()) != maxEnded {
		t.Errorf("the first is known: %v; %d are listed", known, len(table.List()))
	}
}
