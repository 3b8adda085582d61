package metrics

import (
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// family is a metric: a counter if its name ends as Prometheus wants of one, or else a gauge or a histogram.
type family struct {
	name, help string
	desc       *prometheus.Desc
	kind       prometheus.ValueType
}

func define(name, help string, labels ...string) family {
	name = "slabd_" + name
	f := family{name, help, prometheus.NewDesc(name, help, labels, nil), prometheus.GaugeValue}
	if strings.HasSuffix(name, "_total") {
		f.kind = prometheus.CounterValue
	}
	return f
}

// collector has all but the series of single volumes. It describes nothing in advance, which spares a scrape the registry's checks of that.
type collector struct{ monitor *Monitor }

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s := scrape{out, c.monitor, c.monitor.last.Load()}
	s.pool()
	s.tiers()
	s.work()
	s.devices()
	s.accounts()
	s.sources()
	s.requests()
}

// scrape writes out a sample, and the counters as they are now.
type scrape struct {
	out     chan<- prometheus.Metric
	monitor *Monitor
	*sample
}

func (s scrape) put(f family, value int64, labels ...string) {
	s.out <- prometheus.MustNewConstMetric(f.desc, f.kind, float64(value), labels...)
}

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

// histogram takes how many of all events took no longer than each of some durations.
func (s scrape) histogram(f family, within map[time.Duration]int64, all int64, seconds float64, labels ...string) {
	buckets := make(map[float64]uint64, len(within))
	for bound, n := range within {
		buckets[bound.Seconds()] = uint64(n)
	}
	s.out <- prometheus.MustNewConstHistogram(f.desc, uint64(all), seconds, buckets, labels...)
}
