package server

import (
	"context"
	"log/slog"
	"net/http"

	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/admin"
	"github.com/slabd/slabd/server/internal/disk"
	"github.com/slabd/slabd/server/internal/metrics"
	"github.com/slabd/slabd/server/internal/web"
)

// monitor is all that watches a server: metrics, the status page and live figures.
type monitor struct{ watcher *metrics.Monitor }

func newMonitor(service *admin.Service, log *slog.Logger) *monitor {
	return &monitor{metrics.New(metrics.Server{Pool: service.Pool, Status: service.Status, Jobs: service.Jobs.List, Version: service.Version, Log: log})}
}

func (m *monitor) run(ctx context.Context)                     { m.watcher.Run(ctx) }
func (m *monitor) gate(g disk.Gate, protocol string) disk.Gate { return m.watcher.Gate(g, protocol) }
func (m *monitor) metrics() http.Handler                       { return m.watcher.Handler() }
func (m *monitor) page() http.Handler                          { return web.Handler() }

func (m *monitor) live(context.Context, *struct{}) (api.Live, error) { return m.watcher.Live(), nil }
