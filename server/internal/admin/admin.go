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
	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/access"
	"github.com/slabd/slabd/server/internal/devices"
	"github.com/slabd/slabd/server/internal/jobs"
)

const maxBodyBytes = 64 << 10

// Service is what the API reports on and acts upon.
type Service struct {
	Pool      *layout.Pool
	Roster    *devices.Roster
	Jobs      *jobs.Table
	Version   api.Version
	Gate      *access.Gate
	Listeners api.Listeners
}

// Handler serves the API under /v1 and Go's profiles under /debug/pprof/.
func (s *Service) Handler() http.Handler {
	mux := http.NewServeMux()
	config := huma.DefaultConfig("slabd", s.Version.Version)
	config.OpenAPIPath = "/v1/openapi"
	config.DocsPath, config.SchemasPath, config.CreateHooks = "", "", nil // no outside assets, no $schema fields
	config.Transformers = append(config.Transformers, withoutEcho)
	v1 := humago.New(mux, config)

	route(v1, http.MethodGet, "/version", "get-version", s.version)
	route(v1, http.MethodGet, "/status", "get-status", s.status)
	route(v1, http.MethodGet, "/devices", "list-devices", s.devices)
	route(v1, http.MethodPost, "/devices", "add-devices", s.addDevices)
	route(v1, http.MethodPost, "/devices/remove", "remove-device", s.removeDevice)
	route(v1, http.MethodPost, "/devices/replace", "replace-device", s.replaceDevice)
	route(v1, http.MethodPost, "/devices/fail", "fail-device", s.failDevice)
	route(v1, http.MethodPost, "/reshape", "reshape", s.reshape)
	route(v1, http.MethodGet, "/rebuild-rate", "get-rebuild-rate", s.rebuildRate)
	route(v1, http.MethodPost, "/rebuild-rate", "set-rebuild-rate", s.setRebuildRate)
	route(v1, http.MethodGet, "/volumes", "list-volumes", s.volumes)
	route(v1, http.MethodPost, "/volumes", "create-volume", s.createVolume)
	route(v1, http.MethodGet, "/volumes/{name}", "get-volume", s.volume)
	route(v1, http.MethodDelete, "/volumes/{name}", "delete-volume", s.deleteVolume)
	route(v1, http.MethodPost, "/volumes/{name}/resize", "resize-volume", s.resizeVolume)
	route(v1, http.MethodPost, "/volumes/{name}/rename", "rename-volume", s.renameVolume)
	route(v1, http.MethodPost, "/volumes/{name}/objectives", "set-objectives", s.setObjectives)
	route(v1, http.MethodPost, "/volumes/{name}/schedule", "set-schedule", s.setSchedule)
	route(v1, http.MethodPost, "/volumes/{name}/rules", "allow", s.allow)
	route(v1, http.MethodDelete, "/volumes/{name}/rules/{number}", "revoke", s.revoke)
	route(v1, http.MethodGet, "/snapshots", "list-snapshots", s.snapshots)
	route(v1, http.MethodPost, "/snapshots", "create-snapshots", s.createSnapshots)
	route(v1, http.MethodGet, "/snapshots/{name}", "get-snapshot", s.snapshot)
	route(v1, http.MethodDelete, "/snapshots/{name}", "delete-snapshot", s.deleteSnapshot)
	route(v1, http.MethodPost, "/snapshots/{name}/rollback", "roll-back", s.rollBack)
	route(v1, http.MethodPost, "/snapshots/{name}/clone", "clone", s.clone)
	route(v1, http.MethodGet, "/snapshots/{name}/diff", "diff", s.diff)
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

// withoutEcho keeps a malformed request, which may hold a secret, out of its refusal.
func withoutEcho(_ huma.Context, _ string, body any) (any, error) {
	if refusal, ok := body.(*huma.ErrorModel); ok {
		for _, detail := range refusal.Errors {
			detail.Value = nil
		}
	}
	return body, nil
}

func statusCode(err error) int {
	switch {
	case errors.Is(err, layout.ErrNotFound), errors.Is(err, errNoJob), errors.Is(err, access.ErrNoRule), errors.Is(err, raid.ErrStranger):
		return http.StatusNotFound
	case errors.Is(err, layout.ErrExists), errors.Is(err, layout.ErrAttached), errors.Is(err, layout.ErrHasSnapshots),
		errors.Is(err, syscall.EBUSY), errors.Is(err, raid.ErrRefused):
		return http.StatusConflict
	case errors.Is(err, layout.ErrInvalid), errors.Is(err, access.ErrBadRule), errors.Is(err, errRelative), errors.As(err, new(devices.UnfitError)):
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
