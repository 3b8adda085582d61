package server

import (
	"context"
	"log/slog"
	"net/http"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/admin"
	"github.com/slabd/slabd/server/internal/disk"
)

// monitor is all that watches a server: metrics, the status page and live figures.
type monitor struct{ service *admin.Service }

func newMonitor(service *admin.Service, _ *slog.Logger) *monitor { return &monitor{service} }

func (m *monitor) run(ctx context.Context)              { <-ctx.Done() }
func (m *monitor) gate(g disk.Gate, _ string) disk.Gate { return g }
func (m *monitor) metrics() http.Handler                { return promhttp.Handler() }
func (m *monitor) page() http.Handler                   { return http.NotFoundHandler() }

func (m *monitor) live(context.Context, *struct{}) (api.Live, error) {
	return api.Live{Status: m.service.Status()}, nil
}
