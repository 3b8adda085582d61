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
	Activities() []layout.Activity
	Counters() layout.Counters
	Slices() map[string][]raid.SliceStatus
}

// Server is what a Monitor watches.
type Server struct {
	Pool    Pool
	Status  func() api.Status
	Jobs    func() []api.Job
	Version api.Version
	Log     *slog.Logger
}

// Monitor watches a server. Its methods may be called concurrently.
type Monitor struct {
	server Server
	pool   Pool
	meters *meters
	last   atomic.Pointer[sample]
	// sampling makes samples take turns.
	sampling sync.Mutex
	// footprints has a layout.Footprint for each volume that has been measured, by UUID.
	footprints sync.Map
	// watched says that somebody has asked for figures since volumes were last measured.
	watched chan struct{}
}

// sample is the state of a server at one time. It never changes.
type sample struct {
	at       time.Time
	status   api.Status
	counters layout.Counters
	volumes  []volumeSample
	devices  map[string]deviceSample
	jobs     []api.Job
	requests reading
	history  []api.Moment
}

type volumeSample struct {
	name, uuid             string
	sizeBytes, mappedBytes int64
	attached               int
	traffic                api.Traffic
}

type deviceSample struct {
	reads, writes       tally
	readRate, writeRate api.Rate
}

// New takes the first sample.
func New(s Server) *Monitor {
	m := &Monitor{server: s, pool: s.Pool, meters: newMeters(), watched: make(chan struct{}, 1)}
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

func (m *Monitor) take(last *sample) *sample {
	s := &sample{status: m.server.Status(), counters: m.pool.Counters(), volumes: m.listVolumes(), jobs: m.runningJobs()}
	s.at, s.requests, s.devices = time.Now(), m.meters.read(), map[string]deviceSample{}
	for path, t := range s.counters.Traffic {
		s.devices[path] = deviceSample{reads: tallyOf(&t.Reads, &t.CachedReads), writes: tallyOf(&t.Writes)}
	}
	if last == nil {
		s.history = []api.Moment{{Time: s.at.UTC()}}
	} else {
		s.compare(last)
	}
	return s
}

// listVolumes also forgets those that are gone.
func (m *Monitor) listVolumes() []volumeSample {
	// In this order, a volume that is made meanwhile cannot be taken for one that is gone.
	known := m.meters.uuids()
	for uuid := range m.footprints.Range {
		known = append(known, uuid.(string))
	}
	infos := m.pool.Volumes()
	volumes, present := make([]volumeSample, len(infos)), make(map[string]bool, len(infos))
	for i, v := range infos {
		volumes[i] = volumeSample{name: v.Name, uuid: v.UUID, sizeBytes: v.SizeBytes, mappedBytes: v.MappedBytes, attached: v.Attached}
		present[v.UUID] = true
	}
	for _, uuid := range known {
		if !present[uuid] {
			m.meters.retire(uuid)
			m.footprints.Delete(uuid)
		}
	}
	return volumes
}

// runningJobs leaves out a client's job that only waits for the same work of the pool's.
func (m *Monitor) runningJobs() []api.Job {
	running, begun := []api.Job{}, map[api.JobKind]bool{}
	for _, a := range m.pool.Activities() {
		kind := api.JobKind(a.Kind)
		running = append(running, api.Job{Kind: kind, Subject: a.Subject, State: api.JobRunning, DoneBytes: a.DoneBytes, TotalBytes: a.TotalBytes})
		begun[kind] = a.TotalBytes > 0
	}
	for _, j := range m.server.Jobs() {
		if j.State == api.JobRunning && !begun[j.Kind] {
			running = append(running, j)
		}
	}
	return running
}

func tallyOf(kinds ...*raid.Calls) (t tally) {
	for _, c := range kinds {
		t.requests += c.Count.Load()
		t.bytes += c.Bytes.Load()
		t.seconds += time.Duration(c.Nanoseconds.Load()).Seconds()
	}
	return t
}

// compare works out the rates since the last sample.
func (s *sample) compare(last *sample) {
	seconds := s.at.Sub(last.at).Seconds()
	for i, v := range s.volumes {
		if r, ok := s.requests.byUUID[v.uuid]; ok {
			s.volumes[i].traffic = trafficBetween(last.requests.byUUID[v.uuid].tallies, r.tallies, seconds)
		}
	}
	for path, d := range s.devices {
		// A device that comes back has new counters.
		if before := last.devices[path]; s.counters.Traffic[path] == last.counters.Traffic[path] {
			d.readRate, d.writeRate = deviceRate(&before.reads, &d.reads, seconds), deviceRate(&before.writes, &d.writes, seconds)
			s.devices[path] = d
		}
	}
	kept := last.history
	for len(kept) > 0 && s.at.Sub(kept[0].Time) > historySpan || len(kept) > int(historySpan/freshFor) {
		kept = kept[1:]
	}
	// Earlier samples see only their own part of the array.
	s.history = append(kept, api.Moment{Time: s.at.UTC(), Traffic: trafficBetween(last.requests.pool, s.requests.pool, seconds)})
}

func deviceRate(before, after *tally, seconds float64) api.Rate {
	between := tally{requests: after.requests - before.requests, bytes: after.bytes - before.bytes, seconds: after.seconds - before.seconds}
	rate := between.rate(seconds)
	rate.P99Seconds = 0
	return rate
}
