package metrics

import "time"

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

var poolRequests = defineRequests("", "all volumes", "protocol", "op")

func (s scrape) requests() {
	for _, protocol := range s.monitor.meters.protocolNames() {
		all := s.monitor.meters.total(protocol)
		for op := range operations {
			t, labels := &all[op], []string{protocol, op.String()}
			s.put(poolRequests.requests, t.requests, labels...)
			s.put(poolRequests.errors, t.errors, labels...)
			if op.hasBytes() {
				s.put(poolRequests.bytes, t.bytes, labels...)
			}
			within := map[time.Duration]int64{}
			for _, bound := range bounds {
				within[bound] = t.within(bound)
			}
			s.histogram(poolRequests.duration, within, t.requests, t.seconds, labels...)
		}
	}
}
