package metrics

import (
	"slices"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server/api"
)

// sample is the state of a server at one time. It never changes.
type sample struct {
	at       time.Time
	status   api.Status
	counters layout.Counters
	volumes  []volumeSample
	devices  map[string]deviceSample
	jobs     []api.Job
	// traffic is by the UUID of the volume, and lacks those that nobody has attached.
	traffic map[string]*api.Traffic
	history []api.Moment
}

type volumeSample struct {
	name, uuid             string
	sizeBytes, mappedBytes int64
	attached               int
}

type deviceSample struct {
	reads, writes       tally
	readRate, writeRate api.Rate
}

func (m *Monitor) take(last *sample) *sample {
	s := &sample{status: m.server.Status(), counters: m.server.Pool.Counters(), volumes: m.listVolumes(), jobs: m.runningJobs()}
	s.at, s.devices = time.Now(), map[string]deviceSample{}
	for path, t := range s.counters.Traffic {
		s.devices[path] = deviceSample{reads: tallyOf(&t.Reads, &t.CachedReads), writes: tallyOf(&t.Writes)}
	}
	if last == nil {
		s.history = []api.Moment{{Time: s.at.UTC()}}
	} else {
		s.compare(last, m.meters)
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
	infos := m.server.Pool.Volumes()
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
	running := slices.DeleteFunc(m.server.Jobs(), func(j api.Job) bool { return j.State != api.JobRunning })
	return slices.DeleteFunc(append([]api.Job{}, running...), func(j api.Job) bool {
		return j.ID != 0 && slices.ContainsFunc(running, func(own api.Job) bool {
			return own.ID == 0 && own.TotalBytes > 0 && own.Kind == j.Kind && (own.Subject == "" || own.Subject == j.Subject)
		})
	})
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
func (s *sample) compare(last *sample, requests *meters) {
	seconds := s.at.Sub(last.at).Seconds()
	moment := api.Moment{Time: s.at.UTC()}
	moment.Traffic, s.traffic = requests.sample(seconds)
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
	s.history = append(kept, moment)
}

func deviceRate(before, after *tally, seconds float64) api.Rate {
	between := tally{requests: after.requests - before.requests, bytes: after.bytes - before.bytes, seconds: after.seconds - before.seconds}
	rate := between.rate(seconds)
	rate.P99Seconds = 0
	return rate
}
