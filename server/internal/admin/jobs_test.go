package admin

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/slabd/slabd/server/internal/jobs"
)

func TestAJobBeyondTheLimitIsRefused(t *testing.T) {
	s := &Service{Jobs: jobs.NewTable()}
	defer s.Jobs.Close()
	for range 32 {
		_, err := s.Jobs.Start(jobs.Spec{Work: func(ctx context.Context, _ func(int64, int64)) error {
			<-ctx.Done()
			return ctx.Err()
		}})
		if err != nil {
			t.Fatal(err)
		}
	}
	reply := httptest.NewRecorder()
	s.Handler(nil).ServeHTTP(reply, httptest.NewRequest(http.MethodPost, "/v1/jobs", strings.NewReader(`{"kind": "gc"}`)))
	if reply.Code != http.StatusTooManyRequests || !strings.Contains(reply.Body.String(), "the limit of 32 running jobs") {
		t.Errorf("%d: %s", reply.Code, reply.Body)
	}
}
