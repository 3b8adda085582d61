package server

import (
	"context"
	"fmt"
	"net/http"
	"net/http/pprof"

	"github.com/slabd/slabd/server/internal/admin"
	"github.com/slabd/slabd/server/internal/guard"
	"github.com/slabd/slabd/server/internal/metrics"
	"github.com/slabd/slabd/server/internal/web"
)

// routesFor gives what both the admin socket and the HTTP listener serve. Requests end with ctx.
func routesFor(ctx context.Context, service *admin.Service, m *metrics.Monitor) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/v1/", service.Handler(m.Live))
	mux.Handle("/metrics", m.Handler())
	mux.Handle("/", web.Handler())
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requestCtx, cancel := context.WithCancel(r.Context())
		defer cancel()
		defer context.AfterFunc(ctx, cancel)()
		mux.ServeHTTP(w, r.WithContext(requestCtx))
	})
}

// withHealth adds the probes. The routes are nil while the server starts or stops.
// A pool that has lost data is ready all the same: hosts need what is left.
func withHealth(routes http.Handler) http.Handler {
	ok := func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") }
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", ok)
	if routes == nil {
		mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
			guard.Refuse(w, http.StatusServiceUnavailable, "the server is starting or stopping: try again shortly")
		})
		return mux
	}
	mux.HandleFunc("GET /readyz", ok)
	mux.Handle("/", routes)
	return mux
}

// withProfiles adds Go's profiles, which can hold up the server and so are for its owner only.
func withProfiles(routes http.Handler) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("/debug/pprof/", pprof.Index)
	mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
	mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	mux.Handle("/", routes)
	return mux
}
