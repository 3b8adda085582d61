package metrics

import (
	"cmp"
	"math"
	"slices"
)

// maxDetailed is how many volumes have histograms, and series that are still zero: some 200 each.
const maxDetailed = 100

var (
	volumeSize     = define("volume_size_bytes", "The size of a volume.", "volume")
	volumeMapped   = define("volume_mapped_bytes", "The part of a volume that is not a hole.", "volume")
	volumeAttached = define("volume_connections", "The connections that hold a volume.", "volume")
	volumeStored   = define("volume_stored_bytes", "A volume's blocks on a tier, as stored and when last measured, shared ones included.", "volume", "tier")
)

func (s scrape) volumes() {
	for i, v := range s.sample.volumes {
		s.put(volumeSize, v.sizeBytes, v.name)
		s.put(volumeMapped, v.mappedBytes, v.name)
		s.put(volumeAttached, int64(v.attached), v.name)
		f, _ := s.monitor.footprint(v.uuid)
		for tier, bytes := range map[string]int64{"ssd": f.SSDBytes, "hdd": f.HDDBytes, "cloud": f.CloudBytes, "foreign": f.ForeignBytes} {
			if bytes > 0 || i < maxDetailed {
				s.put(volumeStored, bytes, v.name, tier)
			}
		}
	}
}

// requestFamilies describe the requests for one volume, or for all.
type requestFamilies struct{ requests, errors, bytes, duration family }

func defineRequests(prefix, whose string, labels ...string) requestFamilies {
	return requestFamilies{
		define(prefix+"requests_total", "Requests for "+whose+".", labels...),
		define(prefix+"request_errors_total", "Requests for "+whose+" that failed.", labels...),
		define(prefix+"request_bytes_total", "Bytes read from and written to "+whose+".", labels...),
		define(prefix+"request_duration_seconds", "The time that the pool took over requests for "+whose+".", labels...),
	}
}

var (
	poolRequests   = defineRequests("", "all volumes", "protocol", "op")
	volumeRequests = defineRequests("volume_", "a volume", "volume", "protocol", "op")
)

func (s scrape) requests() {
	r := s.monitor.meters.read()
	for i, protocol := range r.protocols {
		s.tallies(poolRequests, r.pool[i], true, protocol)
	}
	// The volumes that were attached first have the detail, so that it does not pass from one to another.
	order := func(v volumeSample) int {
		if reading, ok := r.byUUID[v.uuid]; ok {
			return reading.order
		}
		return math.MaxInt
	}
	var zero tallies
	for rank, v := range slices.SortedStableFunc(slices.Values(s.sample.volumes), func(a, b volumeSample) int { return cmp.Compare(order(a), order(b)) }) {
		detailed, counted := rank < maxDetailed, r.byUUID[v.uuid].tallies
		for i, protocol := range r.protocols {
			if counted != nil && counted[i] != nil {
				s.tallies(volumeRequests, counted[i], detailed, v.name, protocol)
			} else if detailed {
				s.tallies(volumeRequests, &zero, true, v.name, protocol)
			}
		}
	}
}

func (s scrape) tallies(f requestFamilies, all *tallies, detailed bool, labels ...string) {
	for op := range operations {
		t, labels := &all[op], append(labels, op.String())
		if !detailed && t.requests == 0 {
			continue
		}
		s.put(f.requests, t.requests, labels...)
		s.put(f.errors, t.errors, labels...)
		if op <= opWrite {
			s.put(f.bytes, t.bytes, labels...)
		}
		if detailed {
			s.histogram(f.duration, t, labels...)
		}
	}
}
