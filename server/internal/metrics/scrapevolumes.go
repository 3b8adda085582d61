package metrics

import (
	"bufio"
	"fmt"
	"io"
	"strconv"
	"time"
)

// Detail says which series each volume has.
type Detail string

// Counters leaves out the histograms, which are three quarters of the series.
const (
	Full     Detail = "full"
	Counters Detail = "counters"
	Off      Detail = "off"
)

var (
	volumeSize     = define("volume_size_bytes", "The size of a volume.")
	volumeMapped   = define("volume_mapped_bytes", "The part of a volume that is not a hole.")
	volumeAttached = define("volume_connections", "The connections that hold a volume.")
	volumeStored   = define("volume_stored_bytes", "A volume's blocks on a tier, as stored and when last measured, shared ones included.")
	volumeRequests = defineRequests("volume_", "a volume")
)

// volumeBuckets are a few of the bounds, as each is ten series for every volume.
var volumeBuckets = [...]struct {
	bound time.Duration
	label string
}{
	{100 * time.Microsecond, `,le="0.0001"`}, {time.Millisecond, `,le="0.001"`}, {10 * time.Millisecond, `,le="0.01"`},
	{100 * time.Millisecond, `,le="0.1"`}, {time.Second, `,le="1"`}, {10 * time.Second, `,le="10"`},
}

// volumeStream writes the series of single volumes as it reads them. A registry
// would gather them all first, in a kilobyte each, and there may be millions.
// The values of their labels are names, which need no escaping.
type volumeStream struct {
	// out keeps its first error, and takes nothing after it.
	out     *bufio.Writer
	monitor *Monitor
	volumes []volumeSample
	// name and labels are those of the series that are being written.
	name   string
	labels []byte
}

func (m *Monitor) streamVolumes(w io.Writer) error {
	s := &volumeStream{out: bufio.NewWriterSize(w, 64<<10), monitor: m, volumes: m.last.Load().volumes}
	if m.server.Detail == Off || len(s.volumes) == 0 {
		return nil
	}
	s.gauge(volumeSize, func(v *volumeSample) int64 { return v.sizeBytes })
	s.gauge(volumeMapped, func(v *volumeSample) int64 { return v.mappedBytes })
	s.gauge(volumeAttached, func(v *volumeSample) int64 { return int64(v.attached) })
	s.stored()
	s.requests(volumeRequests.requests, "counter", func(_ operation, t tally) { s.put("", "", t.requests) })
	s.requests(volumeRequests.errors, "counter", func(_ operation, t tally) { s.put("", "", t.errors) })
	s.requests(volumeRequests.bytes, "counter", func(op operation, t tally) {
		if op.hasBytes() {
			s.put("", "", t.bytes)
		}
	})
	if m.server.Detail != Counters {
		s.requests(volumeRequests.duration, "histogram", s.histogram)
	}
	return s.out.Flush()
}

func (s *volumeStream) gauge(f family, value func(*volumeSample) int64) {
	s.begin(f, "gauge")
	for i := range s.volumes {
		s.label("volume", s.volumes[i].name)
		s.put("", "", value(&s.volumes[i]))
	}
}

func (s *volumeStream) stored() {
	s.begin(volumeStored, "gauge")
	tiers := [...]string{"ssd", "hdd", "cloud", "foreign"}
	for _, v := range s.volumes {
		f, _ := s.monitor.footprint(v.uuid)
		for i, bytes := range [len(tiers)]int64{f.SSDBytes, f.HDDBytes, f.CloudBytes, f.ForeignBytes} {
			s.label("tier", tiers[i], "volume", v.name)
			s.put("", "", bytes)
		}
	}
}

// requests calls write for each volume, protocol and operation.
func (s *volumeStream) requests(f family, kind string, write func(operation, tally)) {
	s.begin(f, kind)
	protocols := s.monitor.meters.protocolNames()
	for _, v := range s.volumes {
		for _, protocol := range protocols {
			c := s.monitor.meters.countersOf(v.uuid, protocol)
			for op := range operations {
				s.label("op", op.String(), "protocol", protocol, "volume", v.name)
				write(op, c[op].read())
			}
		}
	}
}

func (s *volumeStream) histogram(_ operation, t tally) {
	for _, b := range volumeBuckets {
		s.put("_bucket", b.label, t.within(b.bound))
	}
	s.put("_bucket", `,le="+Inf"`, t.requests)
	s.end(strconv.AppendFloat(s.series("_sum", ""), t.seconds, 'g', -1, 64))
	s.put("_count", "", t.requests)
}

func (s *volumeStream) begin(f family, kind string) {
	s.name = f.name
	fmt.Fprintf(s.out, "# HELP %s %s\n# TYPE %[1]s %[3]s\n", f.name, f.help, kind)
}

// label takes names and values in turn.
func (s *volumeStream) label(pairs ...string) {
	s.labels = s.labels[:0]
	for i := 0; i < len(pairs); i += 2 {
		if i > 0 {
			s.labels = append(s.labels, ',')
		}
		s.labels = appendAll(s.labels, pairs[i], `="`, pairs[i+1], `"`)
	}
}

func (s *volumeStream) put(suffix, lastLabel string, value int64) {
	s.end(strconv.AppendInt(s.series(suffix, lastLabel), value, 10))
}

// series begins a line in the writer's own buffer.
func (s *volumeStream) series(suffix, lastLabel string) []byte {
	line := appendAll(s.out.AvailableBuffer(), s.name, suffix, "{")
	return appendAll(append(line, s.labels...), lastLabel, "} ")
}

func (s *volumeStream) end(line []byte) {
	_, _ = s.out.Write(append(line, '\n')) // Flush reports a failure
}

func appendAll(to []byte, texts ...string) []byte {
	for _, text := range texts {
		to = append(to, text...)
	}
	return to
}
