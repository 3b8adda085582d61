package metrics

import (
	"log/slog"
	"net/http"
	"time"

	"github.com/klauspost/compress/gzhttp"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

const (
	// maxScrapes bounds the work that scrapes cause at once.
	maxScrapes = 4
	// scrapeTimeout keeps a client that does not read from holding one of those places.
	scrapeTimeout = time.Minute
)

// Handler serves the metrics in Prometheus's text format.
func (m *Monitor) Handler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{m}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	gathered := promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		ErrorLog: slog.NewLogLogger(m.server.Log.Handler(), slog.LevelWarn), ErrorHandling: promhttp.ContinueOnError,
	})
	compressed := gzhttp.GzipHandler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// A client that asks for nothing gets plain text, to which more can be added.
		plain := r.Clone(r.Context())
		clear(plain.Header)
		gathered.ServeHTTP(w, plain)
		if err := m.streamVolumes(w); err != nil {
			m.server.Log.Debug("a scrape was cut short", "client", r.RemoteAddr, "cause", err)
		}
	}))
	places := make(chan struct{}, maxScrapes)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case places <- struct{}{}:
			defer func() { <-places }()
		default:
			http.Error(w, "too many scrapes are under way: try again shortly", http.StatusServiceUnavailable)
			return
		}
		// This fails only if the connection is gone, or there is none.
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(scrapeTimeout))
		m.noteWatcher()
		compressed.ServeHTTP(w, r)
	})
}
