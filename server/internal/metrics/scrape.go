package metrics

import (
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// maxScrapes bounds the memory that scrapes take at once.
const maxScrapes = 4

// Handler serves the metrics in Prometheus's formats.
func (m *Monitor) Handler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{m}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		ErrorLog:            slog.NewLogLogger(m.server.Log.Handler(), slog.LevelWarn),
		ErrorHandling:       promhttp.ContinueOnError,
		MaxRequestsInFlight: maxScrapes,
	})
}

// family is a metric: a counter if its name ends as Prometheus wants of one, or else a gauge or a histogram.
type family struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

func define(name, help string, labels ...string) family {
	f := family{prometheus.NewDesc("slabd_"+name, help, labels, nil), prometheus.GaugeValue}
	if strings.HasSuffix(name, "_total") {
		f.kind = prometheus.CounterValue
	}
	return f
}

// collector describes nothing in advance, which spares a scrape the registry's checks of that.
type collector struct{ monitor *Monitor }

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	c.monitor.noteWatcher()
	s := scrape{out, c.monitor, c.monitor.last.Load()}
	s.pool()
	s.tiers()
	s.work()
	s.devices()
	s.accounts()
	s.sources()
	s.volumes()
	s.requests()
}

// scrape writes out a sample, and the counters as they are now.
type scrape struct {
	out     chan<- prometheus.Metric
	monitor *Monitor
	*sample
}

func (s scrape) float(f family, value float64, labels ...string) {
	s.out <- prometheus.MustNewConstMetric(f.desc, f.kind, value, labels...)
}

func (s scrape) put(f family, value int64, labels ...string) { s.float(f, float64(value), labels...) }

// timestamp writes 0 for never.
func (s scrape) timestamp(f family, t time.Time) { s.put(f, max(t.Unix(), 0)) }

// state writes 1 for the present state, and 0 for the others.
func (s scrape) state(f family, present string, states []string, labels ...string) {
	for _, state := range states {
		var value int64
		if state == present {
			value = 1
		}
		s.put(f, value, append(labels, state)...)
	}
}

func (s scrape) histogram(f family, t *tally, labels ...string) {
	buckets, below := make(map[float64]uint64, len(bounds)), uint64(0)
	for i, bound := range bounds {
		below += uint64(t.buckets[i])
		buckets[bound.Seconds()] = below
	}
	s.out <- prometheus.MustNewConstHistogram(f.desc, uint64(t.requests), t.seconds, buckets, labels...)
}
