package metrics

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server/api"
)

const (
	samplePeriod = 2 * time.Second
	// freshFor is how long a sample serves those who want live figures.
	freshFor    = 700 * time.Millisecond
	historySpan = 5 * time.Minute
)

// Pool is the part of a layout.Pool that is watched.
type Pool interface {
	Volume(name string) (layout.VolumeInfo, error)
	Volumes() []layout.VolumeInfo
	Footprint(ctx context.Context, name string) (layout.Measured[layout.Footprint], error)
	Counters() layout.Counters
	Slices() map[string][]raid.SliceStatus
}

// Server is what a Monitor watches.
type Server struct {
	Pool   Pool
	Status func() api.Status
	// Jobs lists those of clients, and the pool's own, which have no ID.
	Jobs    func() []api.Job
	Detail  Detail
	Version api.Version
	Log     *slog.Logger
}

// Monitor watches a server. Its methods may be called concurrently.
type Monitor struct {
	server Server
	meters *meters
	last   atomic.Pointer[sample]
	// sampling makes samples take turns.
	sampling sync.Mutex
	// footprints has a layout.Footprint for each volume that has been measured, by UUID.
	footprints sync.Map
	// watched says that somebody has asked for figures since volumes were last measured.
	watched chan struct{}
}

// New takes the first sample.
func New(s Server) *Monitor {
	m := &Monitor{server: s, meters: newMeters(), watched: make(chan struct{}, 1)}
	m.last.Store(m.take(nil))
	return m
}

// Run takes samples, and measures volumes, until ctx ends.
func (m *Monitor) Run(ctx context.Context) {
	var measuring sync.WaitGroup
	defer measuring.Wait()
	measuring.Go(func() { m.measure(ctx) })
	for sleep(ctx, samplePeriod) {
		m.fresh()
	}
}

func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

func (m *Monitor) fresh() *sample {
	m.sampling.Lock()
	defer m.sampling.Unlock()
	if last := m.last.Load(); time.Since(last.at) >= freshFor {
		m.last.Store(m.take(last))
	}
	return m.last.Load()
}
