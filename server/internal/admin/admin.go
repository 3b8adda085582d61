// Package admin answers the HTTP/JSON API for an open pool.
//
// It has no notion of users: whoever can reach the handler may do anything, so
// it is served only on a socket that belongs to the server's owner.
package admin

import (
	"context"
	"errors"
	"net/http"
	"net/http/pprof"
	"syscall"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/jobs"
)

const maxBodyBytes = 64 << 10

// Service is what the API reports on and acts upon.
type Service struct {
	Pool    *layout.Pool
	Jobs    *jobs.Table
	Version api.Version
	NBD     string // the address, if there is a listener
}

// Handler serves the API under /v1 and Go's profiles under /debug/pprof/.
func (s *Service) Handler() http.Handler {
	mux := http.NewServeMux()
	config := huma.DefaultConfig("slabd", s.Version.Version)
	config.OpenAPIPath = "/v1/openapi"
	config.DocsPath, config.SchemasPath, config.CreateHooks = "", "", nil // no outside assets, no $schema fields
	v1 := humago.New(mux, config)

	route(v1, http.MethodGet, "/version", "get-version", s.version)
	route(v1, http.MethodGet, "/status", "get-status", s.status)
	route(v1, http.MethodGet, "/devices", "list-devices", s.devices)
	route(v1, http.MethodGet, "/volumes", "list-volumes", s.volumes)
	route(v1, http.MethodPost, "/volumes", "create-volume", s.createVolume)
	route(v1, http.MethodGet, "/volumes/{name}", "get-volume", s.volume)
	route(v1, http.MethodDelete, "/volumes/{name}", "delete-volume", s.deleteVolume)
	route(v1, http.MethodPost, "/volumes/{name}/resize", "resize-volume", s.resizeVolume)
	route(v1, http.MethodPost, "/volumes/{name}/rename", "rename-volume", s.renameVolume)
	route(v1, http.MethodGet, "/jobs", "list-jobs", s.jobs)
	route(v1, http.MethodPost, "/jobs", "start-job", s.startJob)
	route(v1, http.MethodGet, "/jobs/{id}", "get-job", s.job)

	mux.HandleFunc("/debug/pprof/", pprof.Index)
	mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
	mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	return mux
}

func route[In, Out any](v1 huma.API, method, path, id string, handle func(context.Context, *In) (Out, error)) {
	type reply struct{ Body Out }
	operation := huma.Operation{OperationID: id, Method: method, Path: "/v1" + path, MaxBodyBytes: maxBodyBytes}
	huma.Register(v1, operation, func(ctx context.Context, in *In) (*reply, error) {
		out, err := handle(ctx, in)
		if err != nil {
			return nil, huma.NewError(statusCode(err), err.Error())
		}
		return &reply{out}, nil
	})
}

func statusCode(err error) int {
	switch {
	case errors.Is(err, layout.ErrNotFound), errors.Is(err, errNoJob):
		return http.StatusNotFound
	case errors.Is(err, layout.ErrExists), errors.Is(err, layout.ErrAttached):
		return http.StatusConflict
	case errors.Is(err, layout.ErrInvalid):
		return http.StatusUnprocessableEntity
	case errors.Is(err, syscall.ENOSPC):
		return http.StatusInsufficientStorage
	case errors.Is(err, jobs.ErrBusy):
		return http.StatusTooManyRequests
	case errors.Is(err, jobs.ErrStopped):
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}
